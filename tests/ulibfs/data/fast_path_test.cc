// A steady 4 KiB read or overwrite in the memory zone makes no system call, heap allocation or
// page fault. Each probe is first shown something that it must catch.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <functional>

#include "tests/support/acls.h"
#include "tests/support/child.h"
#include "tests/support/test_volume.h"

namespace {
thread_local uint64_t allocations = 0;
}  // namespace

// AddressSanitizer has its own allocator, which calls this hook. Otherwise, wrap glibc's.
extern "C" {
#ifdef __SANITIZE_ADDRESS__
void __sanitizer_malloc_hook(const volatile void*, size_t) { ++allocations; }
#else
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
void* malloc(size_t size) noexcept { return ++allocations, __libc_malloc(size); }
void* calloc(size_t count, size_t size) noexcept {
  return ++allocations, __libc_calloc(count, size);
}
void* realloc(void* old, size_t size) noexcept { return ++allocations, __libc_realloc(old, size); }
void* aligned_alloc(size_t alignment, size_t size) noexcept {
  return ++allocations, __libc_memalign(alignment, size);
}
#endif
}

namespace mssdfs {
namespace {

using Work = std::function<void()>;

bool MakesASystemCall(const Work& work) {
  Child child([&] {
    work();  // a child's first calls set it up
#ifdef __SANITIZE_ADDRESS__
    work();  // UBSan makes system calls when it first meets a type, as on a second run's paths
#endif
    sock_filter exit_only[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    const sock_fprog program = {std::size(exit_only), exit_only};
    ASSERT_EQ(prctl(PR_SET_DUMPABLE, 0), 0);
    ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
    work();
    syscall(SYS_exit_group, 0);
  });
  const int status = child.Wait();
  EXPECT_TRUE(status == 0 || status == 128 + SIGSYS) << status;
  return status != 0;
}

uint64_t CountAllocations(const Work& work) {
  work();
  const uint64_t before = allocations;
  work();
  return allocations - before;
}

// The fewest of several runs, since the kernel may move pages about at any time.
int64_t CountPageFaults(const Work& work) {
  const auto faults = [] {
    rusage usage = {};
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_minflt + usage.ru_majflt;
  };
  int64_t fewest = INT64_MAX;
  for (int run = 0; run < 4; ++run) {
    const int64_t before = faults();
    work();
    fewest = std::min(fewest, faults() - before);
  }
  return fewest;
}

TEST(FastPathProbes, CatchWhatTheyLookFor) {
  EXPECT_TRUE(MakesASystemCall([] { getppid(); }));
  std::vector<char> kept;
  EXPECT_EQ(CountAllocations([&] { kept = std::vector<char>(100); }), 1u);
  auto* page = static_cast<volatile char*>(
      mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  EXPECT_GT(CountPageFaults([&] {
              madvise(const_cast<char*>(page), kPage, MADV_DONTNEED);
              *page = 1;
            }),
            0);
  munmap(const_cast<char*>(page), kPage);
}

class FastPath : public testing::TestWithParam<int> {};

TEST_P(FastPath, StaysInUserSpace) {
  constexpr int64_t kPages = 1024;
  TestVolume volume({.mode = static_cast<uint32_t>(GetParam())});
  volume.WriteFile("file", std::string(kPages * kPage, 'x'));
  const int fd = volume.Open("file");
  char buffer[kPage] = {};
  const auto on_every_page = [&](auto call) -> Work {
    return [&, call] {
      for (int64_t i = 0; i < kPages; ++i) {
        if (call(volume, fd, buffer, kPage, i * 389 % kPages * kPage) != kPage) std::abort();
      }
    };
  };
  for (const auto& [name, work] : {std::pair("pread", on_every_page(ulibfs_pread)),
                                   std::pair("pwrite", on_every_page(ulibfs_pwrite))}) {
    EXPECT_FALSE(MakesASystemCall(work)) << name;
    EXPECT_EQ(CountAllocations(work), 0u) << name;
    EXPECT_EQ(CountPageFaults(work), 0) << name;
  }
}

TEST_P(FastPath, AnAclCostsAnotherUserNoAllocation) {
  TestVolume volume({.mode = static_cast<uint32_t>(GetParam())});
  const std::string acl = AclValue("u::7 u:61001:7 g::0 m::7 o::0");
  volume.WriteFile("file", "x");
  for (const char* path : {"/", "file"})
    ASSERT_OK(ulibfs_setxattr(volume, path, kAccessAcl, acl.data(), acl.size(), 0));
  const ulibfs_caller guest = {61001, 61001, 1, 0};
  ASSERT_OK(ulibfs_act_for(volume, &guest));
  const int fd = volume.Open("file");
  EXPECT_EQ(
      CountAllocations([&] {
        if (ulibfs_access(volume, "/file", W_OK) != 0 || ulibfs_pwrite(volume, fd, "y", 1, 0) != 1)
          std::abort();
      }),
      0u);
}

// Getting memory, moving to a larger partition and growing a directory are among these calls.
TEST_P(FastPath, AppendsAndCallsOnNamesMakeNoSystemCall) {
  if (TestDevice() != nullptr) GTEST_SKIP() << "the driver changes the page table by ioctl";
  TestVolume volume({.mode = static_cast<uint32_t>(GetParam())});
  const char buffer[kPage] = {};
  const auto require = [](int64_t result) {
    if (result < 0) std::abort();
    return static_cast<int>(result);
  };
  EXPECT_FALSE(MakesASystemCall([&] {
    const int fd = require(ulibfs_open(volume, "log", O_WRONLY | O_CREAT | O_TRUNC, 0600));
    for (int i = 0; i < 1200; ++i) {
      require(ulibfs_write(volume, fd, buffer, i % 2 == 0 ? kPage : 128));
      require(ulibfs_fdatasync(volume, fd));
    }
    require(ulibfs_close(volume, fd));
  }));
  EXPECT_FALSE(MakesASystemCall([&] {
    struct stat status = {};
    require(ulibfs_mkdir(volume, "d", 0700));
    for (int i = 0; i < 100; ++i) {
      require(ulibfs_close(volume, require(ulibfs_creat(volume, "d/new", 0600))));
      require(ulibfs_stat(volume, "d/new", &status));
      require(ulibfs_rename(volume, "d/new", ("d/" + std::to_string(i)).c_str()));
    }
    for (int i = 0; i < 100; ++i)
      require(ulibfs_unlink(volume, ("d/" + std::to_string(i)).c_str()));
    require(ulibfs_rmdir(volume, "d"));
  }));
}

TEST(FastPathOfFlash, AHitInTheHostCacheStaysInUserSpace) {
  constexpr int64_t kPages = 1024;
  TestVolume volume({.split = 4 * kKiB});
  volume.WriteFile("file", std::string(kPages * kPage, 'x'));
  volume.ReadFile("file");
  char buffer[kPage] = {};
  const auto reads = [&](int fd, int64_t stride) -> Work {
    return [&, fd, stride] {
      for (int64_t i = 0; i < kPages; ++i) {
        if (ulibfs_pread(volume, fd, buffer, kPage, i * stride % kPages * kPage) != kPage)
          std::abort();
      }
    };
  };
  for (const int64_t stride : {1, 389}) {
    EXPECT_FALSE(MakesASystemCall(reads(volume.Open("file"), stride))) << stride;
    EXPECT_EQ(CountAllocations(reads(volume.Open("file"), stride)), 0u) << stride;
  }
  EXPECT_TRUE(MakesASystemCall(reads(volume.Open("file", O_RDONLY | O_DIRECT), 1)));
}

INSTANTIATE_TEST_SUITE_P(, FastPath, testing::Values(ULIBFS_MODE_SYNC, ULIBFS_MODE_STRICT),
                         [](const auto& test) { return test.param != 0 ? "Strict" : "Sync"; });

}  // namespace
}  // namespace mssdfs
