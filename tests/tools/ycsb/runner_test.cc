#include "tools/ycsb/runner.h"

#include <gmock/gmock.h>
#include <leveldb/helpers/memenv.h>

#include <atomic>
#include <memory>
#include <numeric>

#include "tools/ycsb/latency_histogram.h"
#include "tools/ycsb/pausable_env.h"
#include "tools/ycsb/report.h"

namespace mssdfs::ycsb {
namespace {

using testing::HasSubstr;

// Files in memory, of which the tables can be read back wrongly.
class FakeTarget final : public Target, private leveldb::EnvWrapper {
 public:
  explicit FakeTarget(bool damages_reads)
      : EnvWrapper(leveldb::NewMemEnv(Default())), owned_(target()), damages_(damages_reads) {}

  leveldb::Env* env() override { return this; }
  std::string directory() const override { return "/db"; }

 private:
  struct DamagedFile final : leveldb::RandomAccessFile {
    explicit DamagedFile(RandomAccessFile* intact) : file(intact) {}

    leveldb::Status Read(uint64_t offset, size_t count, leveldb::Slice* result,
                         char* scratch) const override {
      leveldb::Status status = file->Read(offset, count, result, scratch);
      if (offset == 0) scratch[500] ^= 1;  // Within the table's first value.
      return status;
    }

    std::unique_ptr<RandomAccessFile> file;
  };

  leveldb::Status NewRandomAccessFile(const std::string& path,
                                      leveldb::RandomAccessFile** result) override {
    leveldb::Status status = target()->NewRandomAccessFile(path, result);
    if (status.ok() && damages_) *result = new DamagedFile(*result);
    return status;
  }

  const std::unique_ptr<leveldb::Env> owned_;
  const bool damages_;
};

Results RunOnTwo(const Experiment& experiment, bool second_damages_reads) {
  std::vector<std::unique_ptr<Target>> targets;
  targets.push_back(std::make_unique<FakeTarget>(false));
  targets.push_back(std::make_unique<FakeTarget>(second_damages_reads));
  return RunExperiment(experiment, {"first", "second"}, targets, ProgressLine());
}

TEST(Runner, GivesEveryTargetTheSameOperationsAndFindsNoFalseErrorWithThreads) {
  // Few records and every kind of operation, so that the threads meet.
  const Experiment experiment =
      ReadExperiment({"a", "d"}, {},
                     {"recordcount=20", "operationcount=5000", "threadcount=4",
                      "scanproportion=0.1", "maxscanlength=5", "readmodifywriteproportion=0.2",
                      "fieldlengthdistribution=uniform", "fieldlength=400"});
  const Results results = RunOnTwo(experiment, false);
  ASSERT_EQ(results.size(), 3u);
  for (const std::vector<Result>& row : results) {
    const auto& counts = row[0].operations;
    EXPECT_EQ(std::accumulate(counts.begin(), counts.end(), uint64_t{0}),
              row[0].workload == "load" ? 20U : 5000U);
    EXPECT_EQ(row[1].operations, counts);
    for (const Result& result : row) EXPECT_EQ(result.errors, 0u) << result.first_error;
  }
}

TEST(Runner, BlamesOnlyTheTargetThatCorruptsAValue) {
  const Experiment experiment = ReadExperiment(
      {"c"}, {}, {"recordcount=4500", "operationcount=4500", "requestdistribution=sequential"});
  const Results results = RunOnTwo(experiment, true);
  EXPECT_EQ(results[1][0].errors, 0u);
  EXPECT_EQ(results[1][1].errors, 1u);
  EXPECT_THAT(results[1][1].first_error, HasSubstr("corrupt"));
  EXPECT_THAT(FormatTable(experiment, results, ""), HasSubstr("1 ERRORS"));
  EXPECT_THAT(FormatJson(experiment, results, ""), HasSubstr("\"errors\": 1"));
}

TEST(Report, LabelsTheGuestsTimingsAsEmulated) {
  const Experiment experiment = ReadExperiment({"load"}, {}, {"recordcount=10"});
  const Results results = RunOnTwo(experiment, false);
  EXPECT_THAT(FormatTable(experiment, results, "tcg"), HasSubstr("Timings are emulated"));
  EXPECT_THAT(FormatJson(experiment, results, "tcg"), HasSubstr("\"timing\": \"emulated\""));
  EXPECT_THAT(FormatJson(experiment, results, ""), HasSubstr("\"timing\": \"native\""));
}

TEST(PausableEnv, StopsAJobAtItsNextAppendUntilResumed) {
  FakeTarget files(false);
  PausableEnv env(files.env());
  struct Job {
    leveldb::WritableFile* table = nullptr;
    std::atomic<int> appends = 0;
    std::atomic<bool> finish = false;
  } job;
  ASSERT_TRUE(env.NewWritableFile("/1.ldb", &job.table).ok());
  const std::unique_ptr<leveldb::WritableFile> owned(job.table);
  env.Schedule(
      [](void* argument) {
        for (auto* job = static_cast<Job*>(argument); !job->finish; ++job->appends) {
          job->table->Append("");
        }
      },
      &job);
  while (job.appends == 0) std::this_thread::yield();

  env.Pause();
  const int appends = job.appends;
  job.finish = true;
  EXPECT_FALSE(env.WaitUntilIdle(std::chrono::milliseconds(20)));
  EXPECT_EQ(job.appends, appends);
  env.Resume();
  EXPECT_TRUE(env.WaitUntilIdle(std::chrono::minutes(10)));
  EXPECT_EQ(job.appends, appends + 1);
}

TEST(LatencyHistogram, GivesPercentilesWithinOnePercent) {
  LatencyHistogram all;
  EXPECT_EQ(all.PercentileMicroseconds(50), 0);
  LatencyHistogram even;
  for (int micros = 1; micros <= 1000; ++micros) {
    (micros % 2 == 0 ? even : all).Add(std::chrono::microseconds(micros));
  }
  all.Merge(even);
  EXPECT_NEAR(all.PercentileMicroseconds(50), 500, 5);
  EXPECT_NEAR(all.PercentileMicroseconds(99), 990, 9.9);
  all.Add(std::chrono::hours(1));
  EXPECT_NEAR(all.PercentileMicroseconds(100), 3.6e9, 3.6e7);
}

}  // namespace
}  // namespace mssdfs::ycsb
