#include <gmock/gmock.h>
#include <ulibfs/leveldb.h>

#include <cstdarg>
#include <memory>
#include <string>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"
#include "tests/ulibfs/leveldb/fill.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

// The shared LevelDB does not export leveldb::Log.
void LogTo(leveldb::Logger* logger, const char* format, ...) {
  std::va_list arguments;
  va_start(arguments, format);
  logger->Logv(format, arguments);
  va_end(arguments);
}

class LevelDbEnv : public testing::Test {
 protected:
  std::unique_ptr<leveldb::WritableFile> Create(const std::string& path) {
    leveldb::WritableFile* file = nullptr;
    EXPECT_EQ(env_->NewWritableFile(path, &file).ToString(), "OK");
    return std::unique_ptr<leveldb::WritableFile>(file);
  }

  TestVolume volume_;
  const std::unique_ptr<leveldb::Env> env_ = ulibfs::NewLevelDbEnv(volume_);
};

TEST_F(LevelDbEnv, AMissingFileIsNotFoundAndOtherFailuresAreIoErrors) {
  leveldb::SequentialFile* sequential = nullptr;
  leveldb::RandomAccessFile* random = nullptr;
  leveldb::WritableFile* writable = nullptr;
  std::vector<std::string> names;
  uint64_t size = 1;
  EXPECT_FALSE(env_->FileExists("/absent"));
  EXPECT_TRUE(env_->NewSequentialFile("/absent", &sequential).IsNotFound());
  EXPECT_TRUE(env_->NewRandomAccessFile("/absent", &random).IsNotFound());
  EXPECT_TRUE(env_->NewWritableFile("/absent/file", &writable).IsNotFound());
  EXPECT_TRUE(env_->GetChildren("/absent", &names).IsNotFound());
  EXPECT_TRUE(env_->GetFileSize("/absent", &size).IsNotFound());
  EXPECT_TRUE(env_->RemoveFile("/absent").IsNotFound());
  EXPECT_TRUE(env_->RemoveDir("/absent").IsNotFound());
  EXPECT_TRUE(env_->RenameFile("/absent", "/other").IsNotFound());
  ASSERT_TRUE(env_->CreateDir("/directory").ok());
  EXPECT_TRUE(env_->CreateDir("/directory").IsIOError());
  EXPECT_TRUE(env_->NewWritableFile("/directory", &writable).IsIOError());
}

TEST_F(LevelDbEnv, ALogIsWrittenAtEachFlushAndWhenDestroyed) {
  auto log = Create("/1.log");
  ASSERT_TRUE(log->Append("header").ok() && log->Append("payload").ok());
  EXPECT_EQ(volume_.ReadFile("/1.log"), "");
  ASSERT_TRUE(log->Flush().ok());
  EXPECT_EQ(volume_.ReadFile("/1.log"), "headerpayload");
  ASSERT_TRUE(log->Append("!").ok());
  log.reset();
  EXPECT_EQ(volume_.ReadFile("/1.log"), "headerpayload!");
}

TEST_F(LevelDbEnv, ATableIsWrittenInLargeAlignedPieces) {
  const std::string bytes = Random().Bytes(1300 * kKiB);
  const auto table = Create("/2.ldb");
  ASSERT_TRUE(table->Append({bytes.data(), 5000}).ok() && table->Flush().ok());
  EXPECT_EQ(volume_.Stat("/2.ldb").st_size, 0);
  ASSERT_TRUE(table->Sync().ok());
  EXPECT_EQ(volume_.Stat("/2.ldb").st_size, 5000);
  ASSERT_TRUE(table->Append(bytes.substr(5000)).ok());
  EXPECT_EQ(volume_.Stat("/2.ldb").st_size, kMiB);
  ASSERT_TRUE(table->Close().ok());
  EXPECT_TRUE(SameBytes(volume_.ReadFile("/2.ldb"), bytes));
  EXPECT_TRUE(table->Append("late").IsIOError());
}

TEST_F(LevelDbEnv, ClosingGivesBackTheRoomThatWasReserved) {
  const auto free_bytes = [&] { return volume_.Info().memory_zone.free_bytes; };
  for (const char* path : {"/1.log", "/2.ldb"}) {
    const uint64_t before = free_bytes();
    const auto file = Create(path);
    EXPECT_LE(free_bytes(), before - 2 * kMiB) << path;
    ASSERT_TRUE(file->Append("short").ok() && file->Close().ok());
    EXPECT_GE(free_bytes(), before - 128 * kKiB) << path;
  }
}

TEST_F(LevelDbEnv, AWritersFirstErrorIsReturnedByEveryLaterCall) {
  const std::string bytes = Random().Bytes(100'000);
  for (const char* path : {"/1.log", "/MANIFEST-2", "/3.ldb", "/4.dbtmp"}) {
    SCOPED_TRACE(path);
    const auto file = Create(path);
    ASSERT_TRUE(file->Append(bytes).ok() && file->Sync().ok());
    Fill(volume_, "/filler");
    std::string synced;
    leveldb::Status first;
    while (first.ok()) {
      synced += bytes;
      first = file->Append(bytes);
      if (first.ok()) first = file->Sync();
    }
    ASSERT_TRUE(first.IsIOError());
    ASSERT_OK(ulibfs_unlink(volume_, "/filler"));
    EXPECT_EQ(file->Append("late").ToString(), first.ToString());
    EXPECT_EQ(file->Flush().ToString(), first.ToString());
    EXPECT_EQ(file->Sync().ToString(), first.ToString());
    EXPECT_EQ(file->Close().ToString(), first.ToString());
    EXPECT_EQ(file->Close().ToString(), first.ToString());
    EXPECT_TRUE(SameBytes(volume_.ReadFile(path), synced));
  }
}

// A file's greatest size cuts a write short wherever the test wants.
TEST_F(LevelDbEnv, AWriteThatFailsHalfWayLeavesNothing) {
  constexpr int64_t kSize = 512 * kGiB - 10;
  ASSERT_OK(ulibfs_ftruncate(volume_, volume_.Open("/file"), kSize));
  leveldb::WritableFile* file = nullptr;
  ASSERT_TRUE(env_->NewAppendableFile("/file", &file).ok());
  const std::unique_ptr<leveldb::WritableFile> owned(file);
  ASSERT_TRUE(file->Append("kept").ok() && file->Flush().ok());
  ASSERT_TRUE(file->Append("more than fits").ok());
  EXPECT_TRUE(file->Flush().IsIOError());
  EXPECT_EQ(volume_.Stat("/file").st_size, kSize + 4);
}

TEST_F(LevelDbEnv, OnlyALogOrManifestThatEndsWithABlockIsRefusedForAppending) {
  for (const std::string name : {"000007.log", "MANIFEST-000002", "notes.log", "000009.ldb"}) {
    for (const int64_t size : {int64_t{0}, 32 * kKiB, 32 * kKiB + 1}) {
      volume_.WriteFile(name, std::string(size, 'x'));
      leveldb::WritableFile* file = nullptr;
      const leveldb::Status status = env_->NewAppendableFile("/" + name, &file);
      delete file;
      const bool refused = size == 32 * kKiB && name != "notes.log" && name != "000009.ldb";
      EXPECT_TRUE(refused ? status.IsNotSupportedError() : status.ok()) << name << " " << size;
    }
  }
}

TEST_F(LevelDbEnv, ATableIsReadWithNoCopy) {
  volume_.WriteFile("/2.ldb", "0123456789");
  leveldb::RandomAccessFile* table = nullptr;
  ASSERT_TRUE(env_->NewRandomAccessFile("/2.ldb", &table).ok());
  const std::unique_ptr<leveldb::RandomAccessFile> owned(table);
  char scratch[8];
  leveldb::Slice read;
  ASSERT_TRUE(table->Read(6, sizeof(scratch), &read, scratch).ok());
  EXPECT_EQ(read.ToString(), "6789");
  EXPECT_NE(static_cast<const void*>(read.data()), scratch);
}

TEST_F(LevelDbEnv, AppendsSkipsAndTruncates) {
  volume_.WriteFile("/file", "one ");
  leveldb::WritableFile* appended = nullptr;
  ASSERT_TRUE(env_->NewAppendableFile("/file", &appended).ok());
  EXPECT_TRUE(appended->Append("two").ok());
  delete appended;

  leveldb::SequentialFile* file = nullptr;
  ASSERT_TRUE(env_->NewSequentialFile("/file", &file).ok());
  const std::unique_ptr<leveldb::SequentialFile> owned(file);
  char scratch[16];
  leveldb::Slice read;
  ASSERT_TRUE(file->Skip(2).ok() && file->Read(sizeof(scratch), &read, scratch).ok());
  EXPECT_EQ(read.ToString(), "e two");
  Create("/file");
  EXPECT_EQ(volume_.ReadFile("/file"), "");
}

TEST_F(LevelDbEnv, ALockExcludesThisProcessAndOthers) {
  leveldb::FileLock* held = nullptr;
  leveldb::FileLock* second = nullptr;
  ASSERT_TRUE(env_->LockFile("/LOCK", &held).ok());
  EXPECT_THAT(env_->LockFile("/./LOCK", &second).ToString(), HasSubstr("already held"));
  // The refusal above closed a descriptor of the file, which must not have dropped the lock.
  Child other([&] {
    const Mount mount(volume_.path());
    EXPECT_TRUE(ulibfs::NewLevelDbEnv(mount)->LockFile("/LOCK", &second).IsIOError());
  });
  EXPECT_EQ(other.Wait(), 0);
  ASSERT_TRUE(env_->UnlockFile(held).ok());
  ASSERT_TRUE(env_->LockFile("/LOCK", &second).ok());
  EXPECT_TRUE(env_->UnlockFile(second).ok());
}

TEST_F(LevelDbEnv, TheLoggerWritesWholeLinesOfAnyLength) {
  leveldb::Logger* logger = nullptr;
  ASSERT_TRUE(env_->NewLogger("/LOG", &logger).ok());
  const std::string long_text(10'000, 'x');
  LogTo(logger, "level %d\n", 3);
  LogTo(logger, "%s", long_text.c_str());
  delete logger;
  EXPECT_THAT(volume_.ReadFile("/LOG"),
              testing::AllOf(testing::ContainsRegex("^[-0-9]+T[0-9:.]+Z [0-9]+ level 3\n[0-9]"),
                             testing::EndsWith(" " + long_text + "\n")));
}

}  // namespace
}  // namespace mssdfs
