#include <gmock/gmock.h>
#include <leveldb/db.h>
#include <ulibfs/leveldb.h>

#include <csignal>
#include <map>
#include <memory>
#include <string>
#include <thread>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

using Model = std::map<std::string, std::string>;

// LevelDB with a small write buffer, so that little data makes many tables and compactions.
class Database {
 public:
  explicit Database(ulibfs_volume* volume, bool reuse_logs = false)
      : env_(ulibfs::NewLevelDbEnv(volume)) {
    options_.env = env_.get();
    options_.create_if_missing = true;
    options_.paranoid_checks = true;
    options_.reuse_logs = reuse_logs;
    options_.write_buffer_size = 256 * kKiB;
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
    const Database db(volume_, /*reuse_logs=*/round % 2 == 1);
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

}  // namespace
}  // namespace mssdfs
