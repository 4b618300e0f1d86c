#include <gmock/gmock.h>
#include <leveldb/db.h>
#include <ulibfs/leveldb.h>

#include <atomic>
#include <csignal>
#include <map>
#include <memory>
#include <string>
#include <thread>
#include <tuple>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"
#include "tests/ulibfs/leveldb/fill.h"

namespace mssdfs {
namespace {

using Model = std::map<std::string, std::string>;

// LevelDB with a small write buffer, so that little data makes many tables and compactions.
class Database {
 public:
  struct Options {
    bool reuse_logs = false;
    bool paranoid_checks = true;
    size_t write_buffer_bytes = 256 * kKiB;
    ulibfs::LevelDbEnvOptions env = {};
  };

  explicit Database(ulibfs_volume* volume) : Database(volume, Options()) {}
  Database(ulibfs_volume* volume, const Options& options)
      : env_(ulibfs::NewLevelDbEnv(volume, options.env)) {
    options_.env = env_.get();
    options_.create_if_missing = true;
    options_.paranoid_checks = options.paranoid_checks;
    options_.reuse_logs = options.reuse_logs;
    options_.write_buffer_size = options.write_buffer_bytes;
    leveldb::DB* db = nullptr;
    const leveldb::Status status = leveldb::DB::Open(options_, "/db", &db);
    if (!status.ok()) throw std::runtime_error(status.ToString());
    db_.reset(db);
  }

  leveldb::DB* operator->() const { return db_.get(); }

  Model Contents() const {
    Model contents;
    leveldb::ReadOptions options;
    options.verify_checksums = true;
    const std::unique_ptr<leveldb::Iterator> at(db_->NewIterator(options));
    for (at->SeekToFirst(); at->Valid(); at->Next()) {
      contents[at->key().ToString()] = at->value().ToString();
    }
    EXPECT_EQ(at->status().ToString(), "OK");
    return contents;
  }

  leveldb::Status Destroy() {
    db_.reset();
    return leveldb::DestroyDB("/db", options_);
  }

 private:
  const std::unique_ptr<leveldb::Env> env_;
  leveldb::Options options_;
  std::unique_ptr<leveldb::DB> db_;
};

// Changes and reads keys that start with `prefix`.
void Churn(const Database& db, const std::string& prefix, Random random, Model* model) {
  for (int step = 0; step < 1000; ++step) {
    const std::string key = prefix + std::to_string(random.Below(500));
    std::string value;
    const leveldb::Status status = db->Get({}, key, &value);
    ASSERT_TRUE(model->contains(key) ? status.ok() && value == model->at(key) : status.IsNotFound())
        << key << ": " << status.ToString();
    if (random.OneIn(8)) {
      model->erase(key);
      ASSERT_EQ(db->Delete({}, key).ToString(), "OK");
    } else {
      value = (*model)[key] = random.Bytes(random.OneIn(200) ? 70'000 : random.Below(1500));
      leveldb::WriteOptions options;
      options.sync = random.OneIn(2);
      ASSERT_EQ(db->Put(options, key, value).ToString(), "OK");
    }
  }
}

class LevelDbOnAVolume : public testing::TestWithParam<uint32_t> {
 protected:
  TestVolume volume_{{.split = GetParam()}};
};

INSTANTIATE_TEST_SUITE_P(Splits, LevelDbOnAVolume,
                         testing::Values(ULIBFS_SPLIT_ADAPTIVE, 64 * kKiB),
                         [](const auto& split) { return split.param ? "Fixed" : "Adaptive"; });

TEST_P(LevelDbOnAVolume, MatchesAModelAcrossCompactionsAndRemounts) {
  Model model;
  for (int round = 0; round < 4; ++round) {
    volume_.Remount();
    const Database db(volume_, {.reuse_logs = round % 2 == 1});
    ASSERT_TRUE(db.Contents() == model) << "round " << round;
    ASSERT_NO_FATAL_FAILURE(Churn(db, "key", Random(round), &model));
    if (round == 2) db->CompactRange(nullptr, nullptr);
  }
  EXPECT_EQ(volume_.Info().block_path_bytes > 0, GetParam() != ULIBFS_SPLIT_ADAPTIVE);
  EXPECT_EQ(Database(volume_).Destroy().ToString(), "OK");
  EXPECT_THAT(volume_.List("/"), testing::IsEmpty());
  volume_.Remount();
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

TEST_P(LevelDbOnAVolume, ServesThreads) {
  const Database db(volume_);
  Model first;
  Model second;
  std::thread other([&] { Churn(db, "first", Random(1), &first); });
  Churn(db, "second", Random(2), &second);
  other.join();
  first.merge(second);
  EXPECT_TRUE(db.Contents() == first);
}

TEST_P(LevelDbOnAVolume, KeepsUnsyncedWritesWhenTheProcessIsKilled) {
  const Model model = {{"large", Random().Bytes(100'000)}, {"small", "value"}};
  Child writer([&] {
    const Mount mount(volume_.path());
    const Database db(mount);
    for (const auto& [key, value] : model) ASSERT_TRUE(db->Put({}, key, value).ok());
    std::raise(SIGKILL);
  });
  ASSERT_EQ(writer.Wait(), 128 + SIGKILL);
  EXPECT_TRUE(Database(volume_).Contents() == model);
}

// A record that crosses a block of the log is written in fragments, between which a kill may come.
TEST(LevelDbLog, IsNotReusedIfItEndsWithinARecord) {
  TestVolume volume;
  {
    const Database db(volume);
    ASSERT_TRUE(db->Put({}, "whole", "1").ok());
    ASSERT_TRUE(db->Put({}, "torn", std::string(40'000, 'x')).ok());
  }
  ASSERT_OK(ulibfs_truncate(volume, "/db/000003.log", 32 * kKiB));
  ASSERT_TRUE(Database(volume, {.reuse_logs = true})->Put({}, "later", "2").ok());
  EXPECT_EQ(Database(volume).Contents(), (Model{{"later", "2"}, {"whole", "1"}}));
}

// The parameters are WriteOptions::sync, Options::reuse_logs, and the size of the write buffer.
class LevelDbOnAFullVolume : public testing::TestWithParam<std::tuple<bool, bool, int64_t>> {
 protected:
  // Returns whether LevelDB acknowledged it.
  bool Put(const Database& db) {
    const std::string key = "key" + std::to_string(next_key_++);
    const std::string value = random_.Bytes(random_.OneIn(100) ? 50'000 : random_.Below(1500));
    leveldb::WriteOptions options;
    options.sync = std::get<0>(GetParam());
    if (!db->Put(options, key, value).ok()) return false;
    acknowledged_[key] = value;
    return true;
  }

  // LevelDB's default is to drop a damaged part of the log without a word.
  Database::Options Lenient() const {
    return {.reuse_logs = std::get<1>(GetParam()),
            .paranoid_checks = false,
            .write_buffer_bytes = static_cast<size_t>(std::get<2>(GetParam())),
            .env = {.expected_log_bytes = 512 * kKiB}};
  }

  TestVolume volume_{{.memory_bytes = 16 * kMiB, .block_bytes = 4 * kMiB}};
  Random random_;
  Model acknowledged_;
  int next_key_ = 0;
};

// With the large buffer the log fails first. With the small, a new log or a table does.
INSTANTIATE_TEST_SUITE_P(, LevelDbOnAFullVolume,
                         testing::Combine(testing::Bool(), testing::Bool(),
                                          testing::Values(8 * kMiB, 256 * kKiB)),
                         [](const auto& test) {
                           return std::string(std::get<0>(test.param) ? "Synced" : "Unsynced") +
                                  (std::get<1>(test.param) ? "ReusedLog" : "NewLog") +
                                  (std::get<2>(test.param) < kMiB ? "SmallBuffer" : "");
                         });

TEST_P(LevelDbOnAFullVolume, LosesNoAcknowledgedWrite) {
  for (int round = 0; round < 2; ++round) {
    SCOPED_TRACE(round);
    {
      const Database db(volume_, Lenient());
      ASSERT_TRUE(Put(db));
      Fill(volume_, "/filler");
      for (int puts = 0; Put(db); ++puts) ASSERT_LT(puts, 5000) << "the volume never fills";
      ASSERT_OK(ulibfs_unlink(volume_, "/filler"));
      for (int i = 0; i < 500; ++i) Put(db);
    }
    {
      const Database reopened(volume_, Lenient());
      EXPECT_EQ(reopened.Contents().size(), acknowledged_.size());
      for (int i = 0; i < 20; ++i) ASSERT_TRUE(Put(reopened));
    }
    volume_.Remount();
    const Model found = Database(volume_).Contents();
    ASSERT_TRUE(found == acknowledged_) << found.size() << " keys of " << acknowledged_.size();
  }
}

// Keys are put in order, so a snapshot must have all up to some key, and all that were
// acknowledged.
TEST(LevelDbSnapshots, TakenUnderLoadOpenConsistent) {
  TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 256 * kMiB});
  const auto key = [](int64_t number) { return std::to_string(1'000'000'000 + number); };
  Random random;
  std::atomic<int64_t> written = 0;
  const Database database(volume);
  std::jthread writer([&](const std::stop_token& stop) {
    leveldb::WriteOptions durably;
    durably.sync = true;
    for (; !stop.stop_requested(); written++) {
      ASSERT_TRUE(database->Put(durably, key(written), key(written)).ok());
      if (written % 100 == 0) usleep(1000);
    }
  });
  for (int round = 0; round < Scaled(4); round++) {
    usleep(random.Below(60'000));
    const int64_t acknowledged = written;
    ASSERT_OK(ulibfs_snapshot_create(volume, "s"));
    const TestVolume restored;
    ASSERT_OK(ulibfs_mkdir(restored, "db", 0700));
    {
      const Mount shown(volume.path() + "@s");
      for (const std::string& name : shown.List("db"))
        restored.WriteFile("db/" + name, shown.ReadFile("db/" + name));
    }
    int64_t count = 0;
    for (const auto& [found, value] : Database(restored).Contents())
      ASSERT_TRUE(found == key(count++) && value == found);
    EXPECT_GE(count, acknowledged);
    ASSERT_OK(ulibfs_snapshot_delete(volume, "s"));
  }
}

}  // namespace
}  // namespace mssdfs
