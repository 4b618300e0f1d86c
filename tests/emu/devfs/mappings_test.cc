// Through the service, a mapping is the client's own copy.
#include <sys/mman.h>

#include "tests/emu/devfs/served_volume.h"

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
  // As another client sees it.
  std::string Stored(int64_t offset, int64_t count) const {
    return other_.ReadFile("/file").substr(offset, count);
  }

  TestVolume volume_{Served()};
  const Mount other_{volume_.path()};
};

TEST_F(ServedMapping, SendsOnlyTheBytesThatItChanged) {
  char* mine = Map(volume_, volume_.Open("/file", O_RDWR | O_APPEND));
  char* theirs = Map(other_, other_.Open("/file"));
  mine[0] = mine[2] = mine[kBytes - 1] = 'm';
  theirs[1] = 't';
  EXPECT_EQ(volume_.ReadAt(volume_.Open("/file"), 3, 0), "m.m");
  const uint64_t before = volume_.Info().byte_path_bytes;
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

TEST_F(ServedMapping, IsBroughtInStepByALock) {
  const int mine = volume_.Open("/file");
  const int theirs = other_.Open("/file");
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
