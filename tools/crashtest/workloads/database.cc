// Power cuts under LevelDB.
#include <leveldb/db.h>
#include <leveldb/write_batch.h>
#include <ulibfs/leveldb.h>

#include <deque>

#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {
namespace {

using Records = std::map<std::string, std::string>;

// Compactions run when they are told to, on the caller's thread, so that a run repeats exactly.
class DeferringEnv final : public leveldb::EnvWrapper {
 public:
  DeferringEnv() : EnvWrapper(leveldb::Env::Default()) {}

  void Schedule(void (*work)(void*), void* argument) override {
    waiting_.emplace_back(work, argument);
  }
  void RunWaiting() {
    for (; !waiting_.empty(); waiting_.pop_front()) waiting_.front().first(waiting_.front().second);
  }

 private:
  std::deque<std::pair<void (*)(void*), void*>> waiting_;
};

// The real one writes the time of day.
class SilentLogger final : public leveldb::Logger {
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

void RequireOk(const leveldb::Status& status) {
  if (!status.ok()) throw Violation("LevelDB fails: {}", status.ToString());
}

class Database {
 public:
  explicit Database(ulibfs_volume* volume)
      : env_(ulibfs::NewLevelDbEnv(volume, {64 * kKiB, 64 * kKiB, &threads_})) {
    leveldb::Options options;
    options.env = env_.get();
    options.info_log = &logger_;
    options.create_if_missing = true;
    options.paranoid_checks = true;
    leveldb::DB* opened = nullptr;
    RequireOk(leveldb::DB::Open(options, "/db", &opened));
    db_.reset(opened);
    threads_.RunWaiting();
  }
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database() { threads_.RunWaiting(); }

  void WriteSynced(leveldb::WriteBatch& batch) {
    leveldb::WriteOptions options;
    options.sync = true;
    RequireOk(db_->Write(options, &batch));
    threads_.RunWaiting();
  }

  Records ReadAll() {
    leveldb::ReadOptions options;
    options.verify_checksums = true;
    const std::unique_ptr<leveldb::Iterator> cursor(db_->NewIterator(options));
    Records records;
    for (cursor->SeekToFirst(); cursor->Valid(); cursor->Next()) {
      records[cursor->key().ToString()] = cursor->value().ToString();
    }
    RequireOk(cursor->status());
    return records;
  }

 private:
  DeferringEnv threads_;
  SilentLogger logger_;
  std::unique_ptr<leveldb::Env> env_;
  std::unique_ptr<leveldb::DB> db_;
};

// The database opens, and has every acknowledged batch, and the one under way whole or not at all.
class DatabasePromise final : public Promise {
 public:
  DatabasePromise(Records before, Records after)
      : before_(std::move(before)), after_(std::move(after)) {}

  void Check(Boot& boot) const override {
    const PromisePtr self = shared_from_this();
    boot.RequireClean("before recovery");
    boot.Record({"mount", self, self}, [&] { boot.Mount(); });
    boot.CountSettledInodes();
    // Opening writes too: it turns the log into a table.
    boot.Record({"open the database, read it and unmount", self, self}, [&] {
      const Records found = Database(boot.volume()).ReadAll();
      if (found != before_ && found != after_) {
        throw Violation("the database has {} records, which are not the {} that were acknowledged",
                        found.size(), before_.size());
      }
      boot.Unmount();
    });
    boot.RequireClean("at the end");
  }

 private:
  Records before_;
  Records after_;
};

void WriteBatch(Boot& boot, Database& database, Records& records) {
  Prng& prng = boot.prng();
  const Records before = records;
  leveldb::WriteBatch batch;
  for (uint64_t left = 1 + prng.Below(3); left > 0; left--) {
    const std::string key = fmt::format("key{}", prng.Below(12));
    if (prng.OneIn(5)) {
      batch.Delete(key);
      records.erase(key);
    } else {
      const uint64_t length = prng.Pick({20, 300, 5000});
      batch.Put(key, records[key] = Payload(prng.Next(), length));
    }
  }
  boot.Tick();
  boot.Record({fmt::format("write a batch of {} bytes", batch.ApproximateSize()),
               std::make_shared<DatabasePromise>(before, records),
               std::make_shared<DatabasePromise>(records, records)},
              [&] { database.WriteSynced(batch); });
}

}  // namespace

// Each opening makes a table, and the fourth table starts a compaction.
Sampling RunLevelDb(Boot& boot, uint64_t index) {
  constexpr int kOpenings = 5;
  constexpr int kBatchesPerOpening = 4;
  StartFixture(boot, PlacementNumber(index));
  Records records;
  std::optional<Database> database;
  for (int opening = 0; opening < kOpenings; opening++) {
    const auto unchanged = std::make_shared<DatabasePromise>(records, records);
    boot.Record({"open the database anew", unchanged, unchanged},
                [&] { database.emplace(boot.volume()); });
    for (int batch = 0; batch < kBatchesPerOpening; batch++) WriteBatch(boot, *database, records);
  }
  const auto unchanged = std::make_shared<DatabasePromise>(records, records);
  boot.Record({"close the database", unchanged, unchanged}, [&] { database.reset(); });
  return {40};
}

}  // namespace mssdfs::crashtest
