// Threads that work in directories of their own write next to no cache line in common.
// `make shared-lines` counts for longer, and names the lines.
#include "tests/ulibfs/sharing/shared_lines.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <gmock/gmock.h>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

using testing::StartsWith;

class SharedLines : public testing::Test {
 protected:
  void SetUp() override {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
    GTEST_SKIP() << "a sanitizer's own memory cannot be write-protected";
#endif
  }
};

TEST_F(SharedLines, AreCountedInGlobalsAndInTheHeapThoughNoValueChanges) {
  static std::atomic<int> global;
  const auto on_heap = std::make_unique<std::atomic<int>>();
  const Sharing sharing = CountSharing(
      {.calls = {[](int, int) { global.exchange(0); }, [&](int, int) { *on_heap = 0; }}}, 40);
  EXPECT_EQ(sharing.PerThousandCalls(), 1000);
  EXPECT_THAT(sharing.lines, testing::UnorderedElementsAre(
                                 testing::Field(&SharedLine::place, StartsWith("globals of ")),
                                 testing::Field(&SharedLine::place, StartsWith("heap+"))));
}

TEST_F(SharedLines, AreThoseOfAPageThatBothThreadsWrite) {
  alignas(kPage) static std::array<char, kPage> page;
  const auto fill_from = [](int second_start) {
    const auto fill = [=](int thread, int round) {
      char* to = &page[thread == 0 ? 0 : second_start];
      uint64_t count = kPage / 2;
      asm volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(round + 1) : "memory");
      EXPECT_TRUE(second_start != kPage / 2 || to[-1] == static_cast<char>(round + 1));
    };
    return CountSharing({.calls = {fill}}, 20).PerThousandCalls();
  };
  EXPECT_EQ(fill_from(kPage / 2), 0);
  EXPECT_EQ(fill_from(kPage / 2 - 65), 2000);
}

// The calls of one thread, which stores to no memory of the other's.
class alignas(kPage) Caller {
 public:
  Caller(const Mount& volume, int thread, const std::string& directory)
      : volume_(volume), thread_(thread) {
    ulibfs_mkdir(volume_, directory.c_str(), 0700);
    directory_ = volume.Open(directory, O_RDONLY | O_DIRECTORY);
  }

  void Open(int file, int flags) {
    fd_ = Good(ulibfs_openat(volume_, directory_, Name(file), flags, 0600));
  }
  void Create(int file) { Open(file, O_RDWR | O_CREAT | O_EXCL); }
  void Close() { Good(ulibfs_close(volume_, fd_)); }
  void Sync() { Good(ulibfs_fsync(volume_, fd_)); }
  void Write(int64_t bytes, int64_t offset) {
    std::fill_n(data_.begin(), bytes, static_cast<char>(++writes_ * 2 + thread_));
    Good(ulibfs_pwrite(volume_, fd_, data_.data(), bytes, offset));
  }
  void Read(int64_t offset) { Good(ulibfs_pread(volume_, fd_, data_.data(), kPage, offset)); }
  void Stat() { Good(ulibfs_fstat(volume_, fd_, &status_)); }
  void Unlink(int file) { Good(ulibfs_unlinkat(volume_, directory_, Name(file), 0)); }
  void Rename(int from, int to) {
    const auto old_name = (Name(from), name_);
    Good(ulibfs_renameat2(volume_, directory_, old_name.data(), directory_, Name(to), 0));
  }
  // A directory takes its pages from the group in which it last moved, which for an old one may
  // still be the group where all threads start.
  void UseNewDirectory() {
    ulibfs_unlinkat(volume_, directory_, "new", AT_REMOVEDIR);
    Good(ulibfs_mkdirat(volume_, directory_, "new", 0700));
    prefix_ = "new/";
  }
  void CreateAll(int files) {
    for (int file = 0; file < files; file++) Create(file), Close();
  }
  void UnlinkAll(int files) {
    for (int file = 0; file < files; file++) Unlink(file);
  }
  // The first time, it makes a file of this size or opens it, and keeps it open.
  void KeepFile(int file, int64_t bytes) {
    if (fd_ >= 0) return;
    Open(file, O_RDWR | O_CREAT);
    for (int64_t at = 0; at < bytes; at += kPiece) Write(kPiece, at);
  }

  static constexpr int64_t kPiece = 64 * kKiB;

 private:
  static int Good(int64_t result) {
    EXPECT_GE(result, 0) << ulibfs_last_error();
    return static_cast<int>(result);
  }
  const char* Name(int file) {
    snprintf(name_.data(), name_.size(), "%s%d-%d", prefix_, file < 0 ? 0 : thread_, file);
    return name_.data();
  }

  std::array<char, kPiece> data_{};
  std::array<char, 32> name_{};
  struct stat status_ = {};
  ulibfs_volume* const volume_;
  const int thread_;
  int directory_;
  const char* prefix_ = "";
  int fd_ = -1;
  int writes_ = 0;
};

class Calls : public SharedLines {
 protected:
  enum class Directories { kPrivate, kShared };
  static constexpr int kCommonFile = -1;

  void Start(VolumeShape shape = {}, Directories directories = Directories::kPrivate) {
    shape.memory_bytes = 128 * kMiB;
    volume_.emplace(shape);
    volume_->Remount("background=off");
    for (const int thread : {0, 1}) {
      const std::string directory =
          directories == Directories::kShared ? "both" : std::to_string(thread);
      callers_[thread] = std::make_unique<Caller>(*volume_, thread, directory);
    }
  }
  // Makes a call or a step of TwoThreads.
  template <typename Action>
  std::function<void(int, int)> Each(Action action) {
    return [=, this](int thread, int number) { std::invoke(action, *callers_[thread], number); };
  }
  std::function<void(int, int)> Close() {
    return Each([](Caller& caller, int) { caller.Close(); });
  }
  TwoThreads Creating() {
    return {.calls = {Each(&Caller::Create), Close()}, .after_batch = Each(&Caller::UnlinkAll)};
  }
  TwoThreads Overwriting(int64_t bytes) {
    return {.before_batch = Each([](Caller& caller, int) { caller.KeepFile(0, kMiB); }),
            .calls = {Each(
                [=](Caller& caller, int round) { caller.Write(bytes, round * bytes % kMiB); })}};
  }

  // Prints a row of the docs' table.
  static Sharing Count(const char* name, const TwoThreads& work, int calls = Scaled(240)) {
    Sharing sharing = CountSharing(work, calls);
    fmt::print("| {} | {} | {:.1f} | {} |\n", name, sharing.calls, sharing.PerThousandCalls(),
               sharing.lines.size());
    if (getenv("MSSDFS_TEST_NAME_LINES") != nullptr) fmt::print("{}", sharing.Describe());
    return sharing;
  }
  static void ExpectLittleSharing(const char* name, const TwoThreads& work) {
    const Sharing sharing = Count(name, work);
    EXPECT_LT(sharing.PerThousandCalls(), 10) << sharing.Describe();
  }

  std::optional<TestVolume> volume_;
  std::array<std::unique_ptr<Caller>, 2> callers_;
};

TEST_F(Calls, InOneDirectoryShareLinesOfTheZoneAndOfTheSegment) {
  Start({}, Directories::kShared);
  const Sharing sharing = Count("create + close, in one directory", Creating(), Scaled(16));
  EXPECT_GE(sharing.PerThousandCalls(), 500);
  for (const char* place : {"zone+", "segment+"})
    EXPECT_THAT(sharing.lines,
                testing::Contains(testing::Field(&SharedLine::place, StartsWith(place))));
}

TEST_F(Calls, ThatOverwriteTheirOwnFiles) {
  Start();
  ExpectLittleSharing("overwrite 4 KiB", Overwriting(kPage));
}

TEST_F(Calls, ThatOverwriteTheirOwnPartsOfOneFile) {
  Start({}, Directories::kShared);
  for (const auto& caller : callers_) caller->KeepFile(kCommonFile, 2 * kMiB);
  const auto write = [this](int thread, int round) {
    callers_[thread]->Write(kPage, thread * kMiB + round * kPage % kMiB);
  };
  ExpectLittleSharing("overwrite 4 KiB, in separate parts of one file", {.calls = {write}});
}

// They store only to the counters of `mssdfs stats`.
TEST_F(Calls, ThatReadOneFileShareNothing) {
  Start({}, Directories::kShared);
  for (const auto& caller : callers_) caller->KeepFile(kCommonFile, kMiB);
  const Sharing sharing =
      Count("read 4 KiB + fstat, of one file",
            {.calls = {Each([](Caller& caller, int round) { caller.Read(round * kPage % kMiB); }),
                       Each([](Caller& caller, int) { caller.Stat(); })}});
  EXPECT_EQ(sharing.PerThousandCalls(), 0) << sharing.Describe();
}

TEST_F(Calls, ThatCreate) {
  Start();
  TwoThreads work = Creating();
  work.before_batch = Each([](Caller& caller, int) { caller.UseNewDirectory(); });
  ExpectLittleSharing("create + close", work);
}

TEST_F(Calls, ThatRename) {
  Start();
  ExpectLittleSharing("rename",
                      {Each([](Caller& caller, int) { caller.CreateAll(1); }),
                       {Each([](Caller& caller, int round) { caller.Rename(round, round + 1); })},
                       Each(&Caller::Unlink)});
}

// A batch of the usual size frees no slab of inodes, which takes the page table's main log.
TEST_F(Calls, ThatUnlink) {
  Start();
  const auto fill = [](Caller& caller, int files) {
    caller.UseNewDirectory();
    caller.CreateAll(files);
  };
  ExpectLittleSharing("unlink", {Each(fill), {Each(&Caller::Unlink)}});
}

TEST_F(Calls, ThatCreateWriteSyncAndUnlink) {
  Start();
  ExpectLittleSharing(
      "create + 4 KiB + fsync + close + unlink",
      {.calls = {Each(&Caller::Create), Each([](Caller& caller, int) { caller.Write(kPage, 0); }),
                 Each([](Caller& caller, int) { caller.Sync(); }), Close(),
                 Each(&Caller::Unlink)}});
}

TEST_F(Calls, ThatOpenAndClose) {
  Start();
  ExpectLittleSharing("open + close",
                      {Each([](Caller& caller, int) { caller.CreateAll(1); }),
                       {Each([](Caller& caller, int) { caller.Open(0, O_RDWR); }), Close()},
                       Each([](Caller& caller, int) { caller.Unlink(0); })});
}

TEST_F(Calls, ThatOverwriteInStrictMode) {
  Start({.mode = ULIBFS_MODE_STRICT});
  ExpectLittleSharing("overwrite 4 KiB, in strict mode", Overwriting(kPage));
}

// The first write to each 4 MiB of flash takes the page table's main log, for a page of checksums.
TEST_F(Calls, ThatWriteToFlashWhichHasBeenUsed) {
  Start({.block_bytes = 256 * kMiB, .split = Caller::kPiece});
  const int filler = volume_->Open("/filler");
  for (const std::string bytes(kMiB, 'f'); volume_->Placement(filler).flash_bytes < 250 * kMiB;)
    ASSERT_EQ(ulibfs_write(*volume_, filler, bytes.data(), kMiB), kMiB);
  ASSERT_EQ(ulibfs_ftruncate(*volume_, filler, 0), 0);
  TwoThreads work = Overwriting(Caller::kPiece);
  work.nanoseconds_per_call = 20'000;
  ExpectLittleSharing("overwrite 64 KiB on flash", work);
}

}  // namespace
}  // namespace mssdfs
