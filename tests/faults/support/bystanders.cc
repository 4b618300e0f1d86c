#include "tests/faults/support/bystanders.h"

#include <fmt/core.h>
#include <gmock/gmock.h>
#include <sys/wait.h>

#include "ulibfs/base/threads/robust_mutex.h"

namespace mssdfs {
namespace {

Bystanders* standing = nullptr;

std::string DirectoryOf(int number) { return fmt::format("/aside{}", number); }

bool IsStopped(const Child& child, int options) {
  siginfo_t event{};
  TEMP_FAILURE_RETRY(waitid(P_PID, child.pid(), &event, WEXITED | WSTOPPED | WNOWAIT | options));
  return event.si_code == CLD_STOPPED;
}

}  // namespace

void AwaitStop(const Child& child) { IsStopped(child, 0); }

Bystanders::Bystanders(const Mounted& volume, Fuse& fuse, Site site) : volume_(volume) {
  standing = this;
  on_lock_wait = OnLockWait;
  for (int number = 0; number <= kCount; number++) {
    const std::string directory = DirectoryOf(number);
    Must(ulibfs_mkdir(volume, directory.c_str(), 0755));
    // So the directory has its page, and the call is one transaction.
    Must(ulibfs_mkdir(volume, (directory + "/old").c_str(), 0755));
    started_ = number;
    children_.emplace_back([&] {
      raise(SIGSTOP);
      // A group's first inode takes a transaction more.
      Must(ulibfs_mkdir(volume, (directory + "/first").c_str(), 0755));
      fuse.StopAt(site);
      Must(ulibfs_mkdir(volume, (directory + "/new").c_str(), 0755));
    });
    AwaitStop(children_.back());
  }
  started_ = kCount + 1;
}

Bystanders::~Bystanders() {
  on_lock_wait = nullptr;
  standing = nullptr;
}

bool Bystanders::OnLockWait() {
  // A wait that has a limit ends sooner than this.
  constexpr int kMostWaits = 2000;
  if (++standing->waits_ < kMostWaits) return true;
  for (int number = 0; number < standing->started_; number++) {
    const pid_t pid = standing->children_[number].pid();
    if (pid > 0) kill(pid, SIGCONT);
  }
  return false;
}

void Bystanders::StopInTheirCalls() {
  for (const Child& child : children_) {
    kill(child.pid(), SIGCONT);
    AwaitStop(child);
  }
  kill(children_.front().pid(), SIGCONT);
  // It is left for End to collect, so that its id stays its own.
  AwaitStop(children_.front());
}

int Bystanders::CountStopped() const {
  return static_cast<int>(std::ranges::count_if(
      children_, [](const Child& child) { return IsStopped(child, WNOHANG); }));
}

void Bystanders::End(int deaths) {
  on_lock_wait = nullptr;
  for (int number = 0; number <= kCount; number++) {
    kill(children_[number].pid(), number > kCount - deaths ? SIGKILL : SIGCONT);
  }
  for (Child& child : children_) EXPECT_THAT(child.Wait(), testing::AnyOf(0, 128 + SIGKILL));
}

void Bystanders::CheckAndRemove() const {
  for (int number = 0; number <= kCount; number++) {
    const std::string directory = DirectoryOf(number);
    EXPECT_THAT(volume_.List(directory),
                testing::UnorderedElementsAre(directory + "/old", directory + "/first",
                                              directory + "/new"));
    volume_.Empty(directory);
    Must(ulibfs_rmdir(volume_, directory.c_str()));
  }
}

}  // namespace mssdfs
