// The service's queues, its memory for files, and its sleep.
#include <cstring>
#include <thread>

#include "tests/support/random.h"
#include "tests/tools/serve/served_volume.h"
#include "ulibfs/remote/protocol.h"

namespace mssdfs {
namespace {

void CreateAndClose(const Mount& volume, int files) {
  for (int file = 0; file < files; file++) {
    volume.WriteFile(std::to_string(file), std::to_string(file));
  }
}

TEST(FileQueues, LastFromFirstUseToLastClose) {
  TestVolume volume(Served());
  const int first = volume.Open("/file");
  const int second = volume.Open("/file");
  const ulibfs_service_info unused = ServiceInfo(volume);
  EXPECT_EQ(unused.queues, 0u);
  volume.WriteAt(first, std::string(kPage, 'x'), 0);
  EXPECT_EQ(volume.ReadAt(second, 1, 0), "x");
  EXPECT_EQ(ServiceInfo(volume).queues, 1u);
  EXPECT_GT(ServiceInfo(volume).device_ram_used, unused.device_ram_used + kPage);
  ASSERT_OK(ulibfs_close(volume, first));
  EXPECT_EQ(ServiceInfo(volume).queues, 1u);
  ASSERT_OK(ulibfs_close(volume, second));
  EXPECT_EQ(ServiceInfo(volume).queues, 0u);
  EXPECT_LT(ServiceInfo(volume).device_ram_used, unused.device_ram_used);
}

// In direct mode a read may see part of an overwrite. A queue allows none.
TEST(FileQueues, OrderProcessesOnDifferentCpus) {
  TestVolume volume(Served({"--device-cpus", "3"}));
  constexpr int kBytes = 32 * kKiB;
  const int rounds = Scaled(200);
  volume.WriteFile("/page", std::string(kBytes, 'a'));
  EXPECT_EQ(ServiceInfo(volume).device_cpus, 3u);
  EXPECT_TRUE(InProcesses(3, [&](int who) {
    const int page = volume.Open("/page");
    const int log = volume.Open("/log", O_WRONLY | O_CREAT | O_APPEND);
    const std::string own(kBytes, static_cast<char>('a' + who));
    for (int round = 0; round < rounds; round++) {
      volume.WriteAt(page, own, 0);
      const std::string seen = volume.ReadAt(page, kBytes, 0);
      ASSERT_EQ(seen.find_first_not_of(seen[0]), seen.npos);
      ASSERT_EQ(ulibfs_write(volume, log, own.data(), 1), 1);
    }
  }));
  const std::string log = volume.ReadFile("/log");
  for (const char who : {'a', 'b', 'c'}) EXPECT_EQ(std::ranges::count(log, who), rounds);
}

TEST(FileQueues, ServeMoreThreadsThanARingHasSlots) {
  TestVolume volume(Served({"--device-cpus", "2"}));
  std::vector<std::jthread> threads;
  // So that the slots fill.
  kill(volume.service()->pid(), SIGSTOP);
  for (uint32_t who = 0; who < remote::kSlots + 16; who++) {
    threads.emplace_back([&, name = std::to_string(who)] {
      for (int round = 0; round < Scaled(10); round++) {
        volume.WriteFile(name, name + std::to_string(round));
        EXPECT_EQ(volume.ReadFile(name), name + std::to_string(round));
      }
    });
  }
  usleep(20'000);
  kill(volume.service()->pid(), SIGCONT);
}

TEST(ReverseCaching, MovesAFileOutAtCloseAndBackAtOpen) {
  TestVolume volume(Served());
  const auto where = [&] {
    const ulibfs_service_info info = ServiceInfo(volume);
    return std::pair<int, int>(info.files_in_device, info.files_in_host);
  };
  CreateAndClose(volume, 3);
  EXPECT_EQ(where(), std::pair(0, 3));
  EXPECT_EQ(volume.Stat("0").st_size, 1);
  EXPECT_EQ(where(), std::pair(0, 3));
  const int fd = volume.Open("0");
  EXPECT_EQ(where(), std::pair(1, 2));
  ASSERT_OK(ulibfs_rename(volume, "1", "2"));
  ASSERT_OK(ulibfs_unlink(volume, "2"));
  ASSERT_OK(ulibfs_unlink(volume, "0"));
  EXPECT_EQ(where(), std::pair(1, 0));
  ASSERT_OK(ulibfs_close(volume, fd));
  EXPECT_EQ(ServiceInfo(volume).device_ram_used, 0u);
  EXPECT_EQ(ServiceInfo(volume).host_cache_used, 0u);
}

TEST(ReverseCaching, GivesNoStaleStatus) {
  TestVolume volume(Served());
  const Mount other(volume.path());
  const int fd = volume.Open("/file");
  const int root = volume.Open("/", O_RDONLY);
  const int others = other.Open("/file");
  const auto expect_true = [&](int open, const char* path) {
    const struct stat truth = volume.Stat(path);
    struct stat cached = {};
    ASSERT_OK(ulibfs_fstat(volume, open, &cached));
    EXPECT_EQ(std::memcmp(&cached, &truth, sizeof(truth)), 0) << path;
  };
  const std::function<int64_t()> changes[] = {
      [&] { return ulibfs_write(other, others, "bytes", 5); },
      [&] { return ulibfs_truncate(other, "/file", 100); },
      [&] { return ulibfs_ftruncate(other, others, 0); },
      // The file is empty, so this changes only its times.
      [&] { return ulibfs_creat(other, "/file", 0); },
      [&] { return ulibfs_chmod(other, "/file", 0604); },
      [&] { return ulibfs_link(other, "/file", "/link"); },
      [&] { return ulibfs_mkdir(other, "/directory", 0700); },
      [&] { return ulibfs_unlink(other, "/link"); },
  };
  for (const auto& change : changes) {
    SCOPED_TRACE(&change - changes);
    // Times come from a clock that moves in ticks.
    usleep(10'000);
    ASSERT_GE(change(), 0);
    expect_true(fd, "/file");
    expect_true(root, "/");
  }
}

TEST(ReverseCaching, SavesDeviceRam) {
  const auto used_with = [](const char* host_cache) {
    TestVolume volume(Served({"--host-cache", host_cache}));
    CreateAndClose(volume, 1000);
    return ServiceInfo(volume).device_ram_used;
  };
  EXPECT_GT(used_with("0"), 5 * used_with("1M"));
}

TEST(ReverseCaching, StaysWithinBothSizes) {
  for (const char* host_cache : {"0", "16K"}) {
    TestVolume volume(Served({"--device-ram", "256K", "--host-cache", host_cache}));
    CreateAndClose(volume, 2000);
    for (int file = 0; file < 20; file++) {
      volume.WriteAt(volume.Open(std::to_string(file)), std::string(16 * kKiB, 'j'), 4);
    }
    const ulibfs_service_info info = ServiceInfo(volume);
    EXPECT_LE(info.device_ram_used, 256 * kKiB);
    EXPECT_LE(info.host_cache_used, info.host_cache_bytes);
    EXPECT_LT(info.files_in_device + info.files_in_host, 2000u);
    EXPECT_EQ(volume.ReadFile("100"), "100");
    EXPECT_EQ(volume.ReadFile("19").size(), 16 * kKiB + 4);
  }
}

TEST(ReverseCaching, StaysWithinBothSizesOnSeveralCpus) {
  for (const char* host_cache : {"0", "32K"}) {
    TestVolume volume(
        Served({"--device-ram", "256K", "--host-cache", host_cache, "--device-cpus", "4"}));
    EXPECT_TRUE(InProcesses(4, [&](int who) {
      for (int file = who; file < 1600; file += 4) volume.WriteFile(std::to_string(file), "bytes");
    }));
    const ulibfs_service_info info = ServiceInfo(volume);
    EXPECT_LE(info.device_ram_used, 256 * kKiB);
    EXPECT_LE(info.host_cache_used, info.host_cache_bytes);
    for (int file = 0; file < 1600; file++) {
      ASSERT_OK(ulibfs_unlink(volume, std::to_string(file).c_str()));
    }
    EXPECT_EQ(ServiceInfo(volume).device_ram_used + ServiceInfo(volume).host_cache_used, 0u);
  }
}

int64_t CpuNanoseconds(pid_t process) {
  clockid_t clock{};
  timespec used{};
  EXPECT_TRUE(clock_getcpuclockid(process, &clock) == 0 && clock_gettime(clock, &used) == 0);
  return used.tv_sec * 1'000'000'000 + used.tv_nsec;
}

TEST(IdleService, UsesNoCpu) {
  TestVolume volume(Served({"--device-cpus", "2"}));
  volume.WriteAt(volume.Open("/file"), "x", 0);
  bool still = false;
  for (int tries = 0; tries < 50 && !still; tries++) {
    const int64_t before = CpuNanoseconds(volume.service()->pid());
    usleep(300'000);
    still = CpuNanoseconds(volume.service()->pid()) == before;
  }
  EXPECT_TRUE(still);
  EXPECT_EQ(volume.ReadFile("/file"), "x");
}

}  // namespace
}  // namespace mssdfs
