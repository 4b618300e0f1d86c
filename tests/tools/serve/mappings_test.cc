// Through the service, a mapping is the client's own copy.
#include <sys/mman.h>

#include "tests/tools/serve/served_volume.h"

namespace mssdfs {
namespace {

class ServedMapping : public testing::Test {
 protected:
  static constexpr int64_t kBytes = 300 * kPage;

  ServedMapping() { volume_.WriteFile("/file", std::string(kBytes, '.')); }

  static char* Map(const Mount& mount, int fd, int protection = PROT_READ | PROT_WRITE) {
    void* start = ulibfs_mmap(mount, nullptr, kBytes, protection, MAP_SHARED, fd, 0);
    if (start == MAP_FAILED) throw std::runtime_error(ulibfs_last_error());
    return static_cast<char*>(start);
  }
  static testing::AssertionResult IsRefused(const Mount& mount) {
    void* start = ulibfs_mmap(mount, nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED,
                              mount.Open("/file"), 0);
    if (start == MAP_FAILED) return FailedWith(-1, EBUSY);
    ulibfs_munmap(mount, start, kPage);
    return testing::AssertionFailure() << "the file was mapped";
  }
  // As SQLite opens the index of a write-ahead log.
  static int OpenAsWalIndex(const Mount& mount) {
    const int fd = mount.Open("/file");
    struct flock range = {F_RDLCK, SEEK_SET, 128, 1, 0};
    EXPECT_EQ(ulibfs_fcntl(mount, fd, F_SETLK, &range), 0);
    return fd;
  }
  // As another client sees it.
  std::string Stored(int64_t offset, int64_t count) const {
    return other_.ReadFile("/file").substr(offset, count);
  }

  TestVolume volume_{Served()};
  const Mount other_{volume_.path()};
};

TEST_F(ServedMapping, SendsOnlyTheBytesThatItChanged) {
  char* mine = Map(volume_, volume_.Open("/file", O_RDWR | O_APPEND));
  char* theirs = Map(other_, other_.Open("/file"), PROT_READ);
  mine[0] = mine[2] = mine[kBytes - 1] = 'm';
  EXPECT_EQ(volume_.ReadAt(volume_.Open("/file"), 3, 0), "m.m");
  const uint64_t before = volume_.Info().byte_path_bytes;
  other_.WriteAt(other_.Open("/file"), "t", 1);
  ASSERT_OK(ulibfs_msync(other_, theirs, kBytes, MS_SYNC));
  ASSERT_OK(ulibfs_msync(volume_, mine, kBytes, MS_SYNC));
  EXPECT_EQ(volume_.Info().byte_path_bytes - before, 5u);
  EXPECT_EQ(std::string(mine, 3), "mtm");
  EXPECT_EQ(Stored(0, 3), "mtm");
  EXPECT_EQ(Stored(kBytes - 2, 10), ".m");
  EXPECT_EQ(std::string(theirs, 3), ".t.");
}

TEST_F(ServedMapping, IsWrittenBackByFsyncMunmapAndUnmount) {
  const int fd = volume_.Open("/file");
  char* first = Map(volume_, fd);
  char* second = Map(volume_, fd);
  first[0] = 'a';
  EXPECT_EQ(second[0], 'a');
  EXPECT_EQ(Stored(0, 1), ".");
  ASSERT_OK(ulibfs_fsync(volume_, fd));
  EXPECT_EQ(Stored(0, 1), "a");
  ASSERT_OK(ulibfs_close(volume_, fd));
  first[1] = 'b';
  ASSERT_OK(ulibfs_munmap(volume_, first, kBytes));
  EXPECT_EQ(Stored(0, 3), "ab.");
  second[2] = 'c';
  volume_.Unmount();
  EXPECT_EQ(Stored(0, 3), "abc");
}

TEST_F(ServedMapping, IsWritableInOneClientAtATime) {
  const int fd = volume_.Open("/file");
  char* first = Map(volume_, fd);
  char* second = Map(volume_, fd);
  Map(volume_, fd, PROT_READ);
  ASSERT_OK(ulibfs_close(volume_, fd));
  EXPECT_TRUE(IsRefused(other_));
  EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("has a writable shared mapping"));
  EXPECT_NE(ulibfs_mmap(other_, nullptr, kPage, PROT_WRITE, MAP_PRIVATE, other_.Open("/file"), 0),
            MAP_FAILED);

  ASSERT_OK(ulibfs_munmap(volume_, first, kBytes));
  second = static_cast<char*>(
      ulibfs_mremap(volume_, second, kBytes, 2 * kBytes, MREMAP_MAYMOVE, nullptr));
  ASSERT_NE(second, MAP_FAILED);
  ASSERT_OK(ulibfs_munmap(volume_, second + kPage, 2 * kBytes - kPage));
  second[0] = 's';
  // The store has yet to be written back.
  ASSERT_OK(ulibfs_mprotect(volume_, second, kPage, PROT_READ));
  EXPECT_TRUE(IsRefused(other_));
  ASSERT_OK(ulibfs_munmap(volume_, second, kPage));
  EXPECT_EQ(Map(other_, other_.Open("/file"))[0], 's');
  EXPECT_TRUE(IsRefused(volume_));
}

TEST_F(ServedMapping, BecomesWritableOnlyAfterTheLastWriterAndWithItsStores) {
  char* mine = Map(volume_, volume_.Open("/file"), PROT_READ);
  char* theirs = Map(other_, other_.Open("/file"));
  theirs[0] = 't';
  EXPECT_ERRNO(ulibfs_mprotect(volume_, mine, kPage, PROT_READ | PROT_WRITE), EBUSY);
  ASSERT_OK(ulibfs_munmap(other_, theirs, kBytes));
  ASSERT_OK(ulibfs_mprotect(volume_, mine, kPage, PROT_READ | PROT_WRITE));
  EXPECT_EQ(mine[0], 't');
  EXPECT_TRUE(IsRefused(other_));
}

TEST_F(ServedMapping, StaysWritableInAChildUntilThatIsKilled) {
  char* view = Map(volume_, volume_.Open("/file"));
  Channel saved;
  Child child([&] {
    Map(volume_, volume_.Open("/file"))[0] = 'c';
    ASSERT_OK(ulibfs_msync(volume_, view, kPage, MS_SYNC));
    saved.Send();
    pause();
  });
  ASSERT_TRUE(saved.Receive());
  EXPECT_EQ(view[0], 'c');
  ASSERT_OK(ulibfs_munmap(volume_, view, kBytes));
  EXPECT_TRUE(IsRefused(other_));
  EXPECT_TRUE(IsRefused(volume_));
  child.Kill();
  EXPECT_EQ(Map(other_, other_.Open("/file"))[0], 'c');
}

TEST_F(ServedMapping, DoesNotWriteAKilledChildsStoresOverNewerBytes) {
  char* view = Map(volume_, volume_.Open("/file"), PROT_READ);
  EXPECT_EQ(Child([&] {
              ASSERT_OK(ulibfs_mprotect(volume_, view, kPage, PROT_READ | PROT_WRITE));
              view[0] = 'o';
              raise(SIGKILL);
            }).Wait(),
            128 + SIGKILL);
  char* theirs = Map(other_, other_.Open("/file"));
  theirs[0] = 'n';
  ASSERT_OK(ulibfs_munmap(other_, theirs, kBytes));
  ASSERT_OK(ulibfs_msync(volume_, view, kPage, MS_SYNC));
  EXPECT_EQ(Stored(0, 1), "n");
  ASSERT_OK(ulibfs_mprotect(volume_, view, kPage, PROT_READ | PROT_WRITE));
  ASSERT_OK(ulibfs_munmap(volume_, view, kBytes));
  EXPECT_EQ(Stored(0, 1), "n");
}

TEST_F(ServedMapping, HasNoDirectMountBesideIt) {
  EXPECT_EQ(ulibfs_mount(volume_.service()->volume().c_str(), nullptr), nullptr);
  EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("give its socket instead"));
}

TEST_F(ServedMapping, OfAWalIndexIsNotSharedWithAnotherKind) {
  char* index = Map(volume_, OpenAsWalIndex(volume_));
  EXPECT_TRUE(IsRefused(other_));
  ASSERT_OK(ulibfs_munmap(volume_, index, kBytes));
  Map(other_, other_.Open("/file"));
  EXPECT_EQ(
      ulibfs_mmap(volume_, nullptr, kPage, PROT_WRITE, MAP_SHARED, OpenAsWalIndex(volume_), 0),
      MAP_FAILED);
  EXPECT_EQ(errno, EBUSY);
}

TEST_F(ServedMapping, OfAWalIndexIsBroughtInStepByALock) {
  const int mine = OpenAsWalIndex(volume_);
  const int theirs = OpenAsWalIndex(other_);
  const std::array<char*, 2> views = {Map(volume_, mine), Map(other_, theirs)};
  for (int round = 0; round < 6; round++) {
    const Mount& mount = round % 2 == 0 ? volume_ : other_;
    const int fd = round % 2 == 0 ? mine : theirs;
    ASSERT_OK(ulibfs_flock(mount, fd, LOCK_EX));
    views[round % 2][kPage]++;
    ASSERT_OK(ulibfs_flock(mount, fd, LOCK_UN));
  }
  EXPECT_EQ(Stored(kPage, 1)[0], '.' + 6);
}

TEST_F(ServedMapping, IsWrittenBackWhenACloseReleasesItsLock) {
  const int fd = volume_.Open("/file");
  ASSERT_OK(ulibfs_flock(volume_, fd, LOCK_EX));
  Map(volume_, fd)[0] = 'c';
  ASSERT_OK(ulibfs_close(volume_, fd));
  EXPECT_EQ(Stored(0, 1), "c");
}

TEST_F(ServedMapping, IsASnapshotIfPrivate) {
  const int fd = volume_.Open("/file");
  Map(volume_, fd)[kPage] = 's';
  auto* own = static_cast<char*>(
      ulibfs_mmap(volume_, nullptr, kPage, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, kPage));
  ASSERT_NE(own, MAP_FAILED);
  own[1] = 'p';
  ASSERT_OK(ulibfs_msync(volume_, own, kPage, MS_SYNC));
  EXPECT_EQ(std::string(own, 3) + Stored(kPage, 3), "sp.s..");
  ASSERT_OK(ulibfs_madvise(volume_, own, kPage, MADV_DONTNEED));
  EXPECT_EQ(std::string(own, 3), "s..");
  ASSERT_OK(ulibfs_munmap(volume_, own, kPage));
}

TEST_F(ServedMapping, GivesNoWayToWriteAFileThatIsOpenForReading) {
  char* view = Map(volume_, volume_.Open("/file", O_RDONLY), PROT_READ);
  EXPECT_ERRNO(ulibfs_mprotect(volume_, view, kBytes, PROT_READ | PROT_WRITE), EACCES);
  ASSERT_OK(mprotect(view, kBytes, PROT_READ | PROT_WRITE));
  view[0] = 'x';
  ASSERT_OK(ulibfs_munmap(volume_, view, kBytes));
  EXPECT_EQ(Stored(0, 1), ".");
}

}  // namespace
}  // namespace mssdfs
