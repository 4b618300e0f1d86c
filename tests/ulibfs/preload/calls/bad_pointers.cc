#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/xattr.h>

#include <csetjmp>
#include <csignal>
#include <cstring>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

// A page that may be written, one that may not be touched, and one that may only be read.
class BadPointers : public testing::Test {
 protected:
  static constexpr size_t kPage = 4096;

  BadPointers() {
    mprotect(good_, kPage, PROT_READ | PROT_WRITE);
    mprotect(read_only_, kPage, PROT_READ);
  }
  ~BadPointers() override {
    close(file_);
    munmap(good_, 3 * kPage);
  }

  template <typename... Values>
  static int FailureOf(long number, Values... values) {
    return ErrnoOf(syscall(number, values...));
  }

  char* const good_ =
      static_cast<char*>(mmap(nullptr, 3 * kPage, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  char* const bad_ = good_ + kPage;
  char* const read_only_ = bad_ + kPage;
  const int file_ = Create("pointed", "0123456789");
};

TEST_F(BadPointers, InPaths) {
  std::memset(good_, 'a', kPage);
  for (const char* path : {bad_, bad_ - 3, reinterpret_cast<char*>(0xdeadc0dedeadc0de)}) {
    for (const long number : {SYS_open, SYS_access, SYS_mkdir, SYS_rmdir, SYS_unlink, SYS_chdir,
                              SYS_chmod, SYS_truncate, SYS_mknod, SYS_execve}) {
      EXPECT_EQ(FailureOf(number, path, 0L, 0L), EFAULT) << number;
    }
    for (const long number : {SYS_link, SYS_rename, SYS_symlink}) {
      EXPECT_EQ(FailureOf(number, path, "new"), EFAULT) << number;
      EXPECT_EQ(FailureOf(number, "pointed", path), EFAULT) << number;
    }
    EXPECT_EQ(FailureOf(SYS_openat, AT_FDCWD, path, O_RDONLY), EFAULT);
    EXPECT_EQ(FailureOf(SYS_getxattr, "pointed", path, good_, 1L), EFAULT);
  }
  EXPECT_EQ(FailureOf(SYS_access, good_, F_OK), ENAMETOOLONG);
  EXPECT_EQ(FailureOf(SYS_access, std::strcpy(bad_ - sizeof("pointed"), "pointed"), F_OK), 0);
}

TEST_F(BadPointers, InResults) {
  for (char* result : {bad_, bad_ - 8, read_only_}) {
    for (const char* path : {"pointed", "/dev/null"}) {
      EXPECT_EQ(FailureOf(SYS_stat, path, result), EFAULT);
      EXPECT_EQ(FailureOf(SYS_statx, AT_FDCWD, path, 0, STATX_SIZE, result), EFAULT);
      EXPECT_EQ(FailureOf(SYS_statfs, path, result), EFAULT);
    }
    EXPECT_EQ(FailureOf(SYS_stat, "absent", result), ENOENT);
    EXPECT_EQ(ErrnoOf(fstat(file_, reinterpret_cast<struct stat*>(result))), EFAULT);
    EXPECT_EQ(FailureOf(SYS_fstatfs, file_, result), EFAULT);
  }
  const int directory = open(".", O_RDONLY);
  EXPECT_EQ(FailureOf(SYS_getdents64, directory, bad_, kPage), EFAULT);
  close(directory);
  EXPECT_EQ(FailureOf(SYS_getcwd, read_only_, kPage), EFAULT);
  EXPECT_EQ(FailureOf(SYS_ioctl, file_, FIONREAD, read_only_), EFAULT);
}

TEST_F(BadPointers, InStructures) {
  EXPECT_EQ(FailureOf(SYS_utimensat, AT_FDCWD, "pointed", bad_, 0), EFAULT);
  EXPECT_EQ(FailureOf(SYS_utimes, "pointed", bad_), EFAULT);
  EXPECT_EQ(FailureOf(SYS_fcntl, file_, F_SETLK, bad_), EFAULT);
  EXPECT_EQ(FailureOf(SYS_fsetxattr, file_, "user.a", bad_, 1L, 0), EFAULT);
  EXPECT_EQ(FailureOf(SYS_copy_file_range, file_, bad_, file_, nullptr, 1L, 0), EFAULT);
  EXPECT_EQ(FailureOf(SYS_poll, bad_, 1, 0), EFAULT);
  EXPECT_EQ(FailureOf(SYS_select, file_ + 1, bad_, nullptr, nullptr, nullptr), EFAULT);
  EXPECT_EQ(FailureOf(SYS_rt_sigaction, SIGUSR1, bad_, nullptr, 8L), EFAULT);
  EXPECT_EQ(FailureOf(SYS_nanosleep, bad_, nullptr), EFAULT);
  const std::array<char*, 2> list = {bad_, nullptr};
  EXPECT_EQ(FailureOf(SYS_execve, "/bin/false", bad_, nullptr), EFAULT);
  EXPECT_EQ(FailureOf(SYS_execve, "/bin/false", &list[1], list.data()), EFAULT);

  const int local = socket(AF_UNIX, SOCK_DGRAM, 0);
  EXPECT_EQ(FailureOf(SYS_bind, local, bad_, 16), EFAULT);
  EXPECT_EQ(FailureOf(SYS_sendmsg, local, bad_, 0), EFAULT);
  msghdr message = {};
  message.msg_name = bad_;
  message.msg_namelen = 16;
  EXPECT_EQ(FailureOf(SYS_sendmsg, local, &message, 0), EFAULT);
  close(local);
}

TEST_F(BadPointers, InTransfers) {
  EXPECT_EQ(ErrnoOf(read(file_, read_only_, 1)), EFAULT);
  EXPECT_EQ(ErrnoOf(pwrite(file_, bad_, 1, 0)), EFAULT);
  EXPECT_EQ(FailureOf(SYS_readv, file_, bad_, 1), EFAULT);
  const std::array<iovec, 2> parts = {{{good_, 2}, {bad_, 2}}};
  EXPECT_EQ(ErrnoOf(writev(file_, &parts[1], 1)), EFAULT);
  EXPECT_EQ(Contents("pointed"), "0123456789");

  EXPECT_EQ(pread(file_, bad_, 1, 10), 0);
  EXPECT_EQ(pread(file_, bad_ - 10, 100, 0), 10);
  EXPECT_EQ(pread(file_, bad_ - 4, 100, 0), 4);
  EXPECT_EQ(preadv(file_, parts.data(), 2, 0), 2);
}

int SignalThatEnded(pid_t child) {
  int status = 0;
  return waitpid(child, &status, 0) == child && WIFSIGNALED(status) ? WTERMSIG(status) : 0;
}

int Touch(char* address) { return *static_cast<volatile char*>(address); }

TEST_F(BadPointers, StillEndAProgramThatFollowsThem) {
  const auto end_of = [](const auto& work) {
    return SignalThatEnded(InChild([&] {
      signal(SIGSEGV, SIG_DFL);
      prctl(PR_SET_DUMPABLE, 0);
      return work();
    }));
  };
  EXPECT_EQ(end_of([this] { return Touch(bad_); }), SIGSEGV);
  EXPECT_EQ(end_of([] { return raise(SIGSEGV); }), SIGSEGV);
  EXPECT_EQ(end_of([this] {
              sysv_signal(SIGSEGV, [](int) {});
              return Touch(bad_);
            }),
            SIGSEGV);
  EXPECT_EQ(end_of([] {
              signal(SIGSEGV, SIG_IGN);
              return execl("/bin/sh", "sh", "-c", "kill -SEGV $$; kill -TERM $$", nullptr);
            }),
            SIGTERM);
}

TEST_F(BadPointers, ReachTheProgramsHandlerOnlyFromItsOwnCode) {
  static sigjmp_buf resume;
  static void* faulted_at;
  static stack_t stack_in_handler;
  std::vector<char> memory(1 << 16);
  const stack_t stack = {memory.data(), 0, memory.size()};
  stack_t stack_before = {};
  ASSERT_EQ(sigaltstack(&stack, &stack_before), 0);
  struct sigaction action = {};
  action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESETHAND;
  action.sa_sigaction = [](int, siginfo_t* information, void*) {
    faulted_at = information->si_addr;
    sigaltstack(nullptr, &stack_in_handler);
    siglongjmp(resume, 1);
  };
  struct sigaction before = {};
  ASSERT_EQ(sigaction(SIGSEGV, &action, &before), 0);

  if (sigsetjmp(resume, 1) == 0) {
    EXPECT_EQ(FailureOf(SYS_access, bad_, F_OK), EFAULT);
    struct sigaction read_back = {};
    sigaction(SIGSEGV, nullptr, &read_back);
    EXPECT_EQ(read_back.sa_sigaction, action.sa_sigaction);
    EXPECT_EQ(read_back.sa_flags & action.sa_flags, action.sa_flags);
    Touch(bad_ + 1);
  }
  EXPECT_EQ(faulted_at, bad_ + 1);
  EXPECT_EQ(stack_in_handler.ss_flags, SS_ONSTACK);
  EXPECT_EQ(FailureOf(SYS_access, bad_, F_OK), EFAULT);
  sigaction(SIGSEGV, &before, &action);
  EXPECT_EQ(action.sa_handler, SIG_DFL);
  sigaltstack(&stack_before, nullptr);
}

}  // namespace
}  // namespace mssdfs
