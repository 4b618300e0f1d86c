#include <leveldb/db.h>
#include <ulibfs/leveldb.h>

#include "tests/faults/guest/loop.h"

namespace mssdfs {
namespace {

void Succeed(const leveldb::Status& status) { Require(status.ok(), status.ToString().c_str()); }

// The keys are scattered, so that compactions have tables to merge.
std::string KeyOf(uint64_t step) { return fmt::format("{:02}-{}", step * 37 % 100, step); }
std::string ValueOf(uint64_t step) { return KeyOf(step) + Pattern('a', step % 500); }

class LevelDbLoop final : public Loop {
 public:
  explicit LevelDbLoop(const Mounted& volume) : env_(ulibfs::NewLevelDbEnv(volume)) {
    leveldb::Options options;
    options.env = env_.get();
    options.create_if_missing = options.paranoid_checks = true;
    options.write_buffer_size = 64 * kKiB;
    options.compression = leveldb::kNoCompression;
    leveldb::DB* opened = nullptr;
    Succeed(leveldb::DB::Open(options, "/db", &opened));
    db_.reset(opened);
  }

  uint64_t Inspect() override {
    leveldb::ReadOptions options;
    options.verify_checksums = true;
    const std::unique_ptr<leveldb::Iterator> at(db_->NewIterator(options));
    uint64_t records = 0;
    uint64_t last = 0;
    for (at->SeekToFirst(); at->Valid(); at->Next(), records++) {
      const uint64_t step = std::stoull(at->key().ToString().substr(3));
      Require(at->key() == KeyOf(step) && at->value() == ValueOf(step), "a record is wrong");
      last = std::max(last, step);
    }
    Succeed(at->status());
    Require(records == last, "a record is missing, though a later one is there");
    return last;
  }

  void Step(uint64_t step) override {
    leveldb::WriteOptions options;
    options.sync = true;
    Succeed(db_->Put(options, KeyOf(step), ValueOf(step)));
  }

 private:
  const std::unique_ptr<leveldb::Env> env_;
  std::unique_ptr<leveldb::DB> db_;
};

}  // namespace

std::unique_ptr<Loop> MakeLevelDbLoop(const Mounted& volume) {
  return std::make_unique<LevelDbLoop>(volume);
}

}  // namespace mssdfs
