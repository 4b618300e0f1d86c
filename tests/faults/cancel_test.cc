// pthread_cancel, with both zones on a disk, where every fence is a cancellation point of libc.
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <charconv>

#include "tests/faults/support/image_files.h"
#include "tests/faults/support/scenarios.h"
#include "tests/support/random.h"
#include "ulibfs/base/cancellation.h"

namespace mssdfs {
namespace {

// Runs `body` on a thread, and `meanwhile` beside it. Returns whether the thread was cancelled.
bool RunCancellable(std::function<void()> body, const std::function<void(pthread_t)>& meanwhile) {
  pthread_t thread{};
  const auto start = [](void* function) -> void* {
    (*static_cast<std::function<void()>*>(function))();
    return nullptr;
  };
  if (pthread_create(&thread, nullptr, start, &body) != 0) throw std::runtime_error("no thread");
  meanwhile(thread);
  void* result = nullptr;
  pthread_join(thread, &result);
  return result == PTHREAD_CANCELED;
}

class Cancellation : public testing::Test {
 protected:
  ~Cancellation() override { calls_are_cancellation_points = true; }

  void Format(uint32_t split) const {
    ulibfs_mkfs_options options{};
    options.memory_zone_bytes = 16 * kMiB;
    options.block_zone_bytes = 8 * kMiB;
    options.mode = ULIBFS_MODE_STRICT;
    options.split = split;
    Must(ulibfs_mkfs(path_.c_str(), &options));
  }

  void UseEveryPartOfTheLibrary() const {
    Format(64 * kKiB);
    {
      const Mounted volume(path_);
      SetScene(volume);
      const Actor actor(volume);
      // Some fail, since each finds what the others have left.
      for (const Scenario& scenario : Scenarios()) scenario.call(actor);
      volume.WriteFile("/streamed", Pattern('s', kMiB));
      const int fd = volume.Open("/streamed");
      std::string page(kPageBytes, '\0');
      for (int i = 0; i < 100; i++) Must(ulibfs_read(volume, fd, page.data(), page.size()));
      auto* data = static_cast<char*>(
          ulibfs_mmap(volume, nullptr, kMiB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0));
      Must(data == MAP_FAILED ? -1 : 0);
      data[5] = '!';
      Must(ulibfs_fsync(volume, fd));
      data[6] = '!';
      Must(ulibfs_msync(volume, data, kMiB, MS_SYNC));
      Must(ulibfs_refresh_credentials(volume));
      Must(ulibfs_quiesce(volume));
      const pid_t child = fork();
      if (child == 0) _exit(0);
      {
        const NoCancellation of_the_test_itself;
        waitpid(child, nullptr, 0);
      }
      volume.MeasureSpace();
    }
    Must(ulibfs_fsck(path_.c_str(), 0, nullptr, nullptr));
  }

  const ScratchDirectory directory_;
  const std::string path_ = directory_.path() + "/volume";
};

// With its start no longer one, any cancellation point that a call reaches would end the thread.
TEST_F(Cancellation, NoCallHasACancellationPointInside) {
  calls_are_cancellation_points = false;
  bool finished = false;
  const auto body = [&] {
    pthread_cancel(pthread_self());
    UseEveryPartOfTheLibrary();
    finished = true;
    pthread_testcancel();
  };
  EXPECT_TRUE(RunCancellable(body, [](pthread_t /*thread*/) {}));
  EXPECT_TRUE(finished);
}

TEST_F(Cancellation, ACancelledRenameIsWholeOrAbsentForGood) {
  Format(ULIBFS_SPLIT_ADAPTIVE);
  Mounted(path_).WriteFile("/0", "kept");
  Random random;
  std::atomic<int> renames = 0;
  for (int round = 0; round < Scaled(8); round++) {
    const Mounted volume(path_);
    ASSERT_EQ(volume.List(""), std::vector<std::string>{"/" + std::to_string(renames)});
    std::array<char, 16> from{};
    std::array<char, 16> to{};
    // It has no destructor to run, since ASan misreads the stack that a cancellation has unwound.
    const auto rename_for_ever = [&] {
      for (;; renames++) {
        std::to_chars(from.begin(), from.end(), renames.load());
        std::to_chars(to.begin(), to.end(), renames + 1);
        Must(ulibfs_rename(volume, from.data(), to.data()));
      }
    };
    EXPECT_TRUE(RunCancellable(rename_for_ever, [&](pthread_t thread) {
      usleep(500 + random.Below(3000));
      pthread_cancel(thread);
    }));
    ASSERT_EQ(volume.List(""), std::vector<std::string>{"/" + std::to_string(renames)});
  }
  EXPECT_EQ(ulibfs_fsck(path_.c_str(), 0, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
}

TEST_F(Cancellation, WhatDestructorsCallIsNoCancellationPoint) {
  Format(ULIBFS_SPLIT_ADAPTIVE);
  int failures = -1;
  const auto body = [&] {
    ulibfs_volume* volume = ulibfs_mount(path_.c_str(), nullptr);
    const int fd = ulibfs_creat(volume, "/file", 0600);
    DIR* stream = ulibfs_opendir(volume, "/");
    void* data = ulibfs_mmap(volume, nullptr, 1, PROT_READ, MAP_SHARED,
                             ulibfs_open(volume, "/file", O_RDONLY, 0), 0);
    pthread_cancel(pthread_self());
    int results = ulibfs_close(volume, fd) + ulibfs_closedir(volume, stream);
    results += ulibfs_munmap(volume, data, 1);
    failures = -(results + ulibfs_unmount(volume));
    pthread_testcancel();
  };
  EXPECT_TRUE(RunCancellable(body, [](pthread_t /*thread*/) {}));
  EXPECT_EQ(failures, 0);
}

}  // namespace
}  // namespace mssdfs
