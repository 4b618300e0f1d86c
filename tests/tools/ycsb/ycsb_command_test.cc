#include <csignal>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>
#include <ulibfs/ulibfs.hpp>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using nlohmann::json;
using testing::AllOf;
using testing::ContainsRegex;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class YcsbCommand : public CommandTest {
 protected:
  json Report(const std::string& arguments) const {
    const Outcome outcome = Mssdfs("ycsb --json " + arguments);
    EXPECT_EQ(outcome.status, 0);
    // A container may forbid io_uring.
    EXPECT_THAT(outcome.err, testing::MatchesRegex("(mssdfs ycsb: note: no [^\n]*\n)*"));
    return json::parse(outcome.out);
  }
};

TEST_F(YcsbCommand, ReportsWhatTheModelledDeviceDid) {
  const json report = Report(
      "--device sim --sync --workloads c -p recordcount=500 -p operationcount=500 --on "
      "mssdfs,memenv");
  const json& load = report["results"][0];
  EXPECT_GT(load["device_writes"]["byte_door"]["data"], 500 * 1000);
  EXPECT_GT(load["flash_write_bytes"], 500 * 1000);
  EXPECT_GT(load["modelled_seconds"], 0);
  EXPECT_FALSE(report["results"][1].contains("device_write_bytes"));
  EXPECT_EQ(report["results"][2]["device_write_bytes"], 0) << "workload c only reads";
}

TEST_F(YcsbCommand, RunsEveryWorkloadOnEveryTargetAndLeavesNothingBehind) {
  std::filesystem::create_directory(Path("disk"));
  WriteFile("disk/CURRENT", "mine");
  const json report =
      Report("-p recordcount=300 -p operationcount=200 --threads 2 --on mssdfs,memenv,./disk");
  EXPECT_EQ(report.at("durability"), "emulated");
  const json& results = report.at("results");
  ASSERT_EQ(results.size(), 21u);
  for (size_t index = 0; index < results.size(); ++index) {
    const json& result = results[index];
    EXPECT_EQ(result.at("workload"), (std::array{"load", "a", "b", "c", "d", "e", "f"}[index / 3]));
    EXPECT_EQ(result.at("target"), (std::array{"mssdfs", "memenv", "./disk"}[index % 3]));
    EXPECT_EQ(result.at("errors"), 0);
    EXPECT_GT(result.at("ops_per_sec"), 0);
    EXPECT_LE(result.at("p50_us"), result.at("p99_us"));
    int operations = 0;
    for (const char* kind : {"read", "update", "insert", "scan", "read_modify_write"}) {
      operations += result.at("operations").at(kind).get<int>();
    }
    EXPECT_EQ(operations, index < 3 ? 300 : 200);
  }
  EXPECT_THAT(List("tmp"), IsEmpty());
  EXPECT_THAT(List("disk"), ElementsAre("CURRENT"));
  EXPECT_EQ(ReadFile("disk/CURRENT"), "mine");
}

TEST_F(YcsbCommand, CountsEachTargetsBytesOnAUsersVolumeAndHarmsNothingThere) {
  MakeVolume("vol");
  ulibfs::Volume(Path("vol")).Open("/CURRENT", O_WRONLY | O_CREAT).Write("mine");
  const json results =
      Report("vol --sync --workloads load -p recordcount=4500 --on mssdfs,mssdfs:split=64K")
          .at("results");
  // Both log every record. The second sends its one table down the block path.
  EXPECT_GT(results[0].at("written").at("byte_path"), 8'000'000);
  EXPECT_EQ(results[0].at("written").at("block_path"), 0);
  EXPECT_GT(results[1].at("written").at("byte_path"), 4'500'000);
  EXPECT_LT(results[1].at("written").at("byte_path"), 5'500'000);
  EXPECT_GT(results[1].at("written").at("block_path"), 3'500'000);
  const ulibfs::Volume volume(Path("vol"));
  EXPECT_THAT(volume.List("/"), ElementsAre("CURRENT"));
  EXPECT_EQ(volume.Stat("/CURRENT").st_size, 4);
}

TEST_F(YcsbCommand, PrintsATableForPeople) {
  MakeVolume("vol");
  const Outcome outcome =
      Mssdfs("ycsb vol --workloads c -p recordcount=1200 -p operationcount=10 --on mssdfs,memenv");
  EXPECT_THAT(
      outcome.out,
      AllOf(HasSubstr("1,200 records"), HasSubstr("Durability of mssdfs: emulated"),
            HasSubstr("Ratios are to memenv"), ContainsRegex("\nc +ops/s +[0-9,]+ +[0-9,]+"),
            ContainsRegex("ratio +[0-9.]+x +1.00x"), HasSubstr("p50/p99"),
            ContainsRegex("byte path +1.3 MiB +-")));
}

TEST_F(YcsbCommand, NamesTheWorkloadAfterTheLastFileAndLetsLaterPropertiesWin) {
  WriteFile("base", "recordcount=5\noperationcount=5\nupdateproportion=0\ncolour=blue\n");
  WriteFile("tmp/mine.properties", "\xEF\xBB\xBFrecordcount : 30 \r\noperationcount = 9\r\n");
  const Outcome outcome =
      Mssdfs("ycsb -p operationcount=40 -P base -P tmp/mine.properties --on memenv --json");
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.err, HasSubstr("base:4: unknown property 'colour'"));
  const json results = json::parse(outcome.out).at("results");
  EXPECT_EQ(results[0].at("operations").at("insert"), 30);
  EXPECT_EQ(results[1].at("workload"), "mine.properties");
  EXPECT_EQ(results[1].at("operations").at("read"), 40);
}

TEST_F(YcsbCommand, NamesTheCauseOfBadInput) {
  WriteFile("bad", "\nrecordcount=many\n");
  ExpectRefusal("ycsb -P bad", 1, "bad:2: recordcount is 'many'");
  ExpectRefusal("ycsb -P absent", 1, "absent: No such file");
  ExpectRefusal("ycsb -p recordcount", 2, "KEY=VALUE");
  ExpectRefusal("ycsb -p recordcount=0", 2, "recordcount is '0'");
  ExpectRefusal("ycsb -p recordcount=900000000000", 1, "of memory.*lower recordcount");
  ExpectRefusal("ycsb --workloads a,g", 2, "a to f, not 'g'");
  ExpectRefusal("ycsb --threads 0", 2, "--threads");
  ExpectRefusal("ycsb --on memnev", 2, "unknown target 'memnev'");
  ExpectRefusal("ycsb --on ./absent", 1, "./absent: No such file");
  ExpectRefusal("ycsb --on limit", 2, "limit.*memenv");
  ExpectRefusal("ycsb --on ext4-dax", 1, "only in the guest.*mssdfs vm");
  ExpectRefusal("ycsb --profile cxl", 2, "add --device sim");
  ExpectRefusal("ycsb absent", 1, "absent");
  MakeVolume("vol");
  ExpectRefusal("ycsb vol --on mssdfs:split=64K,colour=blue", 1, "colour");
  environment_ = {"TMPDIR=absent"};
  ExpectRefusal("ycsb -p recordcount=1", 1, "absent.*set TMPDIR");
}

TEST_F(YcsbCommand, CountsErrorsAndFailsWhenTheVolumeFills) {
  MakeVolume("vol");
  const Outcome outcome =
      Mssdfs("ycsb vol --json --workloads load -p recordcount=150 -p fieldlength=100000");
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, ContainsRegex("load on mssdfs: [0-9]+ operations failed.*(full|space)"));
  EXPECT_GT(json::parse(outcome.out).at("results")[0].at("errors"), 0);
  EXPECT_THAT(ulibfs::Volume(Path("vol")).List("/"), IsEmpty());
}

TEST_F(YcsbCommand, CleansUpWhenInterrupted) {
  std::filesystem::create_directory(Path("disk"));
  for (const int signal : {SIGINT, SIGTERM}) {
    const pid_t process = Start(
        "ycsb --workloads c -p recordcount=10 -p operationcount=100000000000 --on mssdfs,./disk");
    while (List("disk").empty() && ReadFile("stderr").empty()) {
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
    EXPECT_EQ(List("tmp").size(), 1u);
    kill(process, signal);
    EXPECT_EQ(Finish(process).status, 128 + signal);
    EXPECT_THAT(List("tmp"), IsEmpty());
    EXPECT_THAT(List("disk"), IsEmpty());
  }
}

}  // namespace
}  // namespace mssdfs
