#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

TEST(Descriptors, AreTheLowestFreeNumbers) {
  const int host = open("/dev/null", O_RDONLY);
  close(host);
  EXPECT_EQ(Create("lowest"), host);
  close(host);
  EXPECT_EQ(open("/dev/null", O_RDONLY), host);
  char byte = 0;
  EXPECT_EQ(read(host, &byte, 1), 0);
}

TEST(Descriptors, RunOutBeforeAFileIsCreated) {
  EXPECT_EQ(ExitStatusOf(InChild([] {
              const int fd = Create("first");
              const rlimit few = {40, 40};
              setrlimit(RLIMIT_NOFILE, &few);
              while (dup(fd) >= 0) {
              }
              return ErrnoOf(creat("one too many", 0600));
            })),
            EMFILE);
  EXPECT_EQ(ErrnoOf(access("one too many", F_OK)), ENOENT);
}

TEST(Descriptors, ClosingAllOfThemLeavesTheFileSystemUsable) {
  EXPECT_EQ(ExitStatusOf(InChild([] {
              const int fd = Create("before");
              close_range(3, ~0U, 0);
              for (int other = 3; other < 1100; other++) close(other);
              if (ErrnoOf(write(fd, "x", 1)) != EBADF) return 1;
              return ExitStatusOf(InChild([] { return Create("after", "fine") < 0 ? 2 : 0; }));
            })),
            0);
  EXPECT_EQ(Contents("after"), "fine");
}

TEST(Descriptors, WorkThroughTheSyscallFunction) {
  const long fd = syscall(SYS_open, "raw", O_WRONLY | O_CREAT, 0600);
  EXPECT_EQ(syscall(SYS_write, fd, "raw", 3), 3);
  EXPECT_EQ(Contents("raw"), "raw");
}

// The C library writes this message with a system call of its own.
TEST(Descriptors, TakeTheCLibrarysLastWords) {
  const int fd = Create("last words");
  const pid_t child = InChild([&] {
    const rlimit no_core = {0, 0};
    setrlimit(RLIMIT_CORE, &no_core);
    dup2(fd, STDERR_FILENO);
    void* const volatile memory = malloc(1);
    free(memory);
    free(memory);  // NOLINT(clang-analyzer-unix.Malloc)
    return 0;
  });
  EXPECT_EQ(ExitStatusOf(child), -1);
  EXPECT_NE(Contents("last words").find("double free"), std::string::npos);
}

TEST(Descriptors, AreAlwaysReady) {
  const int fd = Create("ready", "12345");
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  pollfd polled[] = {{ends[0], POLLIN, 0}, {fd, POLLIN | POLLPRI, 0}, {-1, POLLIN, 0}};
  EXPECT_EQ(poll(polled, 3, -1), 1);
  EXPECT_EQ(polled[1].fd, fd);
  EXPECT_EQ(polled[1].revents, POLLIN);

  fd_set readable{};
  FD_SET(ends[0], &readable);
  FD_SET(fd, &readable);
  EXPECT_EQ(select(FD_SETSIZE, &readable, nullptr, nullptr, nullptr), 1);
  EXPECT_TRUE(FD_ISSET(fd, &readable) && !FD_ISSET(ends[0], &readable));

  epoll_event event{};
  EXPECT_EQ(ErrnoOf(epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, fd, &event)), EPERM);
  int left = 0;
  EXPECT_EQ(ioctl(fd, FIONREAD, &left), 0);
  EXPECT_EQ(left, 5);
  EXPECT_FALSE(isatty(fd));
}

TEST(Descriptors, CopyAmongFilesAndPipes) {
  const int from = Create("from", "0123456789");
  const int to = Create("to");
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  off_t position = 8;
  EXPECT_EQ(sendfile(to, from, &position, 100), 2);
  EXPECT_EQ(position, 10);
  EXPECT_EQ(copy_file_range(from, nullptr, to, nullptr, 3, 0), 3);
  EXPECT_EQ(splice(from, nullptr, ends[1], nullptr, 2, 0), 2);
  EXPECT_EQ(splice(ends[0], nullptr, to, nullptr, 100, 0), 2);
  EXPECT_EQ(Contents("to"), "8901234");
  EXPECT_EQ(lseek(from, 0, SEEK_CUR), 5);
  EXPECT_EQ(ErrnoOf(splice(ends[0], nullptr, to, nullptr, 1, SPLICE_F_NONBLOCK)), EAGAIN);
  position = 4;
  EXPECT_EQ(ErrnoOf(copy_file_range(from, nullptr, from, &position, 3, 0)), EINVAL);
}

TEST(Descriptors, MapPrivately) {
  const int fd = Create("private", "abc");
  auto* bytes = static_cast<char*>(mmap(nullptr, 3, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0));
  ASSERT_NE(bytes, MAP_FAILED);
  bytes[0] = 'x';
  EXPECT_STREQ(bytes, "xbc");
  EXPECT_EQ(munmap(bytes, 3), 0);
  EXPECT_EQ(Contents("private"), "abc");
}

// The file is empty when it is mapped, so its page is a shadow that ends with the child.
TEST(Descriptors, KeepStoresThatAProcessLeavesInAMapping) {
  for (const bool by_exec : {false, true}) {
    const int fd = Create(by_exec ? "left-by-exec" : "left-by-exit", "");
    EXPECT_EQ(ExitStatusOf(InChild([&] {
                auto* bytes = static_cast<char*>(mmap(nullptr, 1, PROT_WRITE, MAP_SHARED, fd, 0));
                if (ftruncate(fd, 1) != 0) return 1;
                *bytes = 's';
                return by_exec ? execl("/bin/true", "true", nullptr) : 0;
              })),
              0);
    EXPECT_EQ(Contents(by_exec ? "left-by-exec" : "left-by-exit"), "s");
  }
}

TEST(Descriptors, LeaveAPipeTheBytesOfAMappingWhoseFileHasGone) {
  const std::string content(8192, 's');
  const int fd = Create("spliced", content);
  auto* bytes = static_cast<char*>(mmap(nullptr, content.size(), PROT_READ, MAP_SHARED, fd, 0));
  ASSERT_NE(bytes, MAP_FAILED);
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  std::string head = "head";
  const std::array<iovec, 2> parts = {{{head.data(), head.size()}, {bytes + 1, 8000}}};
  ASSERT_EQ(vmsplice(ends[1], parts.data(), parts.size(), 0), 8004);
  EXPECT_EQ(munmap(bytes, content.size()), 0);
  EXPECT_EQ(close(fd), 0);
  EXPECT_EQ(unlink("spliced"), 0);
  for (int i = 0; i < 100; i++)
    close(Create(("after-splice-" + std::to_string(i)).c_str(), std::string(8192, 'o')));
  std::string found(8004, '?');
  EXPECT_EQ(read(ends[0], found.data(), found.size()), 8004);
  EXPECT_TRUE(found == head + content.substr(0, 8000));
}

TEST(Descriptors, MapSharedWithWritesAndWithChildren) {
  const int fd = Create("shared", "abc");
  auto* bytes = static_cast<char*>(mmap(nullptr, 3, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0));
  ASSERT_NE(bytes, MAP_FAILED);
  EXPECT_EQ(pwrite(fd, "w", 1, 0), 1);
  EXPECT_EQ(ExitStatusOf(InChild([&] {
              bytes[1] = 'c';
              return msync(bytes, 3, MS_SYNC);
            })),
            0);
  EXPECT_STREQ(bytes, "wcc");
  EXPECT_EQ(munmap(bytes, 3), 0);
  EXPECT_EQ(Contents("shared"), "wcc");
}

}  // namespace
}  // namespace mssdfs
