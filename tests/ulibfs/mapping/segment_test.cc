// What mounts and mappings take of the host's System V shared memory, whenever they are killed.
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/shm.h>

#include <csignal>
#include <cstring>
#include <fstream>
#include <map>
#include <span>

#include "tests/support/namespaces.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"
#include "tests/support/traced.h"

namespace mssdfs {
namespace {

shm_info SharedMemoryInUse() {
  shm_info info{};
  shmctl(0, SHM_INFO, reinterpret_cast<shmid_ds*>(&info));
  return info;
}

int64_t ResidentSharedBytes() { return static_cast<int64_t>(SharedMemoryInUse().shm_rss) * kPage; }

char* MapShadow(const Mount& volume, int fd, int64_t bytes) {
  void* data = ulibfs_mmap(volume, nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (data == MAP_FAILED) throw std::runtime_error(ulibfs_last_error());
  return static_cast<char*>(data);
}

int OpenOnFlash(const Mount& volume, const std::string& path, std::string_view content) {
  const int fd = volume.Open(path);
  volume.WriteAt(fd, content, 0);
  EXPECT_EQ(ulibfs_write_back(volume, fd), 0);
  return fd;
}

// Each test has an IPC namespace of its own, so it sees no other's segments and takes none from
// them.
class Segments : public testing::Test {
 protected:
  void SetUp() override {
    if (getenv("MSSDFS_TEST_SERVED") != nullptr) GTEST_SKIP() << "a client has no segments";
    if (!MayEnterNamespaces(CLONE_NEWIPC)) GTEST_SKIP() << "may not make an IPC namespace";
    if (!Traced::Allowed()) GTEST_SKIP() << "may not trace a child";
  }

  static void Isolated(const std::function<void()>& body) {
    Child child([&] {
      ASSERT_TRUE(EnterNamespaces(CLONE_NEWIPC));
      body();
    });
    EXPECT_EQ(child.Wait(), 0);
  }

  // Kills `work` before and after each of its system calls, which alone make segments and free
  // them.
  static void KillEverywhere(const std::function<void()>& work,
                             const std::function<void()>& check) {
    int steps = 0;
    for (bool killed = true; killed && !HasFailure(); steps++) {
      SCOPED_TRACE("killed at step " + std::to_string(steps));
      {
        Traced victim([] {}, work);
        victim.Run(Traced::Step::kSystemCall, steps);
        killed = victim.running();
      }
      check();
    }
    EXPECT_GT(steps, 10);
  }
};

TEST_F(Segments, OfAKilledMountGoAtTheNextMount) {
  Isolated([] {
    TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 16 * kMiB});
    volume.Unmount();
    KillEverywhere([&] { ulibfs_mount(volume.path().c_str(), nullptr); },
                   [&] {
                     Mount(volume.path()).Unmount();
                     EXPECT_EQ(SharedMemoryInUse().used_ids, 0);
                   });
  });
}

TEST_F(Segments, OfAKilledMappingDoNotAddUp) {
  Isolated([] {
    TestVolume volume;
    const int fd = OpenOnFlash(volume, "file", std::string(kPage, 'f'));
    KillEverywhere([&] { ulibfs_munmap(volume, MapShadow(volume, fd, kPage), kPage); },
                   [&] {
                     volume.Info();
                     // The volume's own, and one that the next mmap or mount will remove.
                     EXPECT_LE(SharedMemoryInUse().used_ids, 2);
                   });
    volume.Unmount();
    EXPECT_EQ(SharedMemoryInUse().used_ids, 0);
  });
}

TEST_F(Segments, LoseTheMemoryOfAKilledMappingAndShowItToNoOtherFile) {
  Isolated([] {
    constexpr int64_t kBytes = 2 * kMiB;
    const TestVolume volume;
    const std::string content = Random().Bytes(kBytes);
    const int fd = OpenOnFlash(volume, "file", content);
    const int empty = volume.Open("empty");
    const char* kept = MapShadow(volume, OpenOnFlash(volume, "kept", "kept"), kPage);
    ASSERT_OK(ulibfs_munmap(volume, MapShadow(volume, fd, kBytes), kBytes));
    const int64_t resident = ResidentSharedBytes();
    KillEverywhere([&] { ulibfs_munmap(volume, MapShadow(volume, fd, kBytes), kBytes); },
                   [&] {
                     volume.Info();
                     EXPECT_LT(ResidentSharedBytes() - resident, kBytes / 4);
                   });
    EXPECT_TRUE(SameBytes({MapShadow(volume, fd, kBytes), kBytes}, content));
    EXPECT_TRUE(SameBytes({MapShadow(volume, empty, kBytes), kBytes}, std::string(kBytes, '\0')));
    EXPECT_STREQ(kept, "kept");
  });
}

// The mount that stays has mapped nothing, and is not the one that made the arena.
TEST_F(Segments, KeepAKilledMappersStoresWhileAnyMountLasts) {
  Isolated([] {
    TestVolume volume;
    OpenOnFlash(volume, "file", "old");
    Mount staying(volume.path());
    volume.Unmount();
    Child mapper([&] {
      const Mount own(volume.path());
      // This takes a second arena, which has room to spare but does not last.
      MapShadow(own, own.Open("large"), 300 * kMiB);
      std::memcpy(MapShadow(own, own.Open("file"), kPage), "new", 4);
      (void)raise(SIGKILL);
    });
    ASSERT_EQ(mapper.Wait(), 128 + SIGKILL);
    staying.Unmount();
    volume.Remount();
    EXPECT_EQ(volume.ReadFile("file"), "new");
  });
}

TEST_F(Segments, OfShadowsAreNotNeededToMount) {
  Isolated([] {
    const auto addresses = [] {
      int64_t pages = 0;
      std::ifstream("/proc/self/statm") >> pages;
      return pages * kPage;
    };
    TestVolume volume;
    volume.WriteFile("file", "content");
    volume.Unmount();
    const int64_t unmounted = addresses();
    volume.Remount("background=off");
    const int64_t one_mount = addresses() - unmounted;
    volume.Unmount();
    const auto most = static_cast<rlim_t>(unmounted + one_mount + 8 * kMiB);
    const rlimit limit{most, most};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
    volume.Remount("background=off");
    EXPECT_EQ(SharedMemoryInUse().used_ids, 1);
    EXPECT_STREQ(MapShadow(volume, volume.Open("file"), 2 * kPage), "content");
  });
}

TEST_F(Segments, AreAsFewForThousandsOfMappedFilesAsForOne) {
  Isolated([] {
    constexpr int kFiles = 4500;
    const TestVolume volume;
    for (int i = 0; i < kFiles; i++) volume.WriteFile(std::to_string(i), std::to_string(i));
    ASSERT_OK(ulibfs_write_back(volume, ULIBFS_ALL_FILES));
    std::vector<char*> mapped;
    for (int i = 0; i < kFiles; i++) {
      mapped.push_back(MapShadow(volume, volume.Open(std::to_string(i)), kPage));
      ASSERT_EQ(SharedMemoryInUse().used_ids, 2) << i;
    }
    const int64_t resident = ResidentSharedBytes();
    for (int i = 0; i < kFiles; i++) {
      ASSERT_EQ(mapped[i], std::to_string(i));
      ASSERT_OK(ulibfs_munmap(volume, mapped[i], kPage));
    }
    EXPECT_GE(resident - ResidentSharedBytes(), kFiles * kPage);
  });
}

// Mappings of up to 64 MiB come and go, so that the room in the segments is used many times over.
TEST_F(Segments, GiveTheRoomOfEndedMappingsToOthersAndNoneTwice) {
  Isolated([] {
    Random random;
    const TestVolume volume;
    std::map<int, std::span<char>> mapped;
    for (int round = 0; round < Scaled(600); round++) {
      const auto file = static_cast<int>(random.Between(1, 20));
      const auto mark = static_cast<char>(file);
      if (const auto old = mapped.extract(file)) {
        ASSERT_EQ(old.mapped().front(), mark);
        ASSERT_EQ(old.mapped().back(), mark);
        ASSERT_OK(ulibfs_munmap(volume, old.mapped().data(), old.mapped().size()));
      }
      const int fd = volume.Open(std::to_string(file));
      const int64_t bytes = random.Between(1, 64) * kMiB;
      const std::span data =
          mapped[file] = {MapShadow(volume, fd, bytes), static_cast<size_t>(bytes)};
      ASSERT_OK(ulibfs_close(volume, fd));
      ASSERT_EQ(data.front() | data.back(), 0);
      data.front() = data.back() = mark;
    }
    EXPECT_LE(SharedMemoryInUse().used_ids, 5);
  });
}

TEST_F(Segments, OfAnotherProgramStayThoughTheyHaveTheKey) {
  Isolated([] {
    TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 16 * kMiB});
    volume.Unmount();
    // The key is learnt from a mount that has just made its segment.
    shmid_ds status{};
    int id = -1;
    for (Traced mounting([] {}, [&] { ulibfs_mount(volume.path().c_str(), nullptr); });
         id < 0 && mounting.Run(Traced::Step::kSystemCall, 1) == 1;) {
      id = shmctl(shmctl(0, SHM_INFO, &status), SHM_STAT, &status);
    }
    ASSERT_EQ(shmctl(id, IPC_RMID, nullptr), 0);
    const int theirs = shmget(status.shm_perm.__key, kPage, IPC_CREAT | IPC_EXCL | 0600);
    Mount(volume.path()).Unmount();
    EXPECT_EQ(shmctl(theirs, IPC_STAT, &status), 0);
    EXPECT_EQ(SharedMemoryInUse().used_ids, 1);
  });
}

}  // namespace
}  // namespace mssdfs
