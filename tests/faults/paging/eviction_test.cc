// Metadata that has been evicted is still there, for every kind of call.
#include <fmt/core.h>
#include <sys/statvfs.h>

#include <atomic>
#include <thread>

#include "tests/faults/support/image_files.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tests/support/random.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

VirtualAddress AddressOfInode(const Mounted& volume, const std::string& path) {
  struct stat status = {};
  Must(ulibfs_lstat(volume, path.c_str(), &status));
  return InodeAddress(InodeNumber{static_cast<uint32_t>(status.st_ino)});
}

bool HasMemory(const Mounted& volume, VirtualAddress address) {
  return Must(EngineInternals(volume).storage.memory().Translate(address)).data != nullptr;
}

// Every kind of metadata, over several pages.
void MakeEveryKind(const Mounted& volume, const std::string& top) {
  Must(ulibfs_mkdir(volume, top.c_str(), 0755));
  for (int i = 0; i < 200; i++) volume.WriteFile(fmt::format("{}/{:0{}}", top, i, 1 + i % 70), "");
  volume.WriteFile(top + "/small", Pattern('s', 5000));
  volume.WriteFile(top + "/sparse", Pattern('p', 200'000), 100 * kMiB);
  Must(ulibfs_symlink(volume, std::string(20, 'l').c_str(), (top + "/short").c_str()));
  Must(ulibfs_symlink(volume, std::string(2000, 'l').c_str(), (top + "/long").c_str()));
  Must(ulibfs_setxattr(volume, (top + "/small").c_str(), "user.a", Pattern('x', 9000).data(), 9000,
                       0));
  Must(ulibfs_write_back(volume, ULIBFS_ALL_FILES));
  Must(ulibfs_truncate(volume, (top + "/sparse").c_str(), 100 * kMiB + 70'000));
}

// The root's page and the current slabs stay, in one zone or the other, and so do their entries,
// twice.
void ExpectNothingLeft(const Mounted& volume, const Space& empty) {
  constexpr uint64_t kStayingPages = 4 * kSlabBytes / kPageBytes + 24;
  volume.EvictMetadata();
  const Space now = volume.MeasureSpace();
  EXPECT_EQ(now.inodes, empty.inodes);
  EXPECT_GE(now.free_memory_pages, empty.free_memory_pages);
  EXPECT_GE(now.free_flash_pages + kStayingPages, empty.free_flash_pages);
}

class Evicted : public testing::TestWithParam<Shape> {
 protected:
  Device Tapped() {
    Device device = images_.Open();
    device.block = std::make_unique<TappedBlockZone>(std::move(device.block), [this] {
      transfers_++;
      return failing_ ? Status(Error{EIO}) : Status();
    });
    return device;
  }

  std::atomic<int> transfers_ = 0;
  bool failing_ = false;
  const ImageFiles images_{GetParam()};
  const Mounted volume_{Tapped()};
};
INSTANTIATE_TEST_SUITE_P(Both, Evicted, testing::Values(kSyncAdaptive, kStrictSplit),
                         testing::PrintToStringParamName());

TEST_P(Evicted, EveryKindIsReadChangedAndDeleted) {
  const Space empty = volume_.MeasureSpace();
  MakeEveryKind(volume_, "/d");
  std::string attribute(9000, '\0');
  const int sparse = volume_.Open("/d/sparse");
  Must(ulibfs_unlink(volume_, "/d/sparse"));
  const Tree tree = volume_.ReadTree();
  const VirtualAddress inode = AddressOfInode(volume_, "/d/small");
  EXPECT_GT(volume_.EvictMetadata(), 20U);
  EXPECT_FALSE(HasMemory(volume_, inode));
  EXPECT_TRUE(images_.PassesFsck());
  ulibfs_placement_info placement{};
  Must(ulibfs_placement(volume_, ULIBFS_ALL_FILES, &placement));
  EXPECT_GT(placement.flash_metadata_bytes, 20 * kPageBytes);

  EXPECT_TRUE(SameTree(volume_.ReadTree(), tree));
  volume_.EvictMetadata();
  Must(ulibfs_getxattr(volume_, "/d/small", "user.a", attribute.data(), attribute.size()));
  EXPECT_EQ(attribute, Pattern('x', 9000));
  // The block map moves to a larger partition while it is on flash.
  volume_.EvictMetadata();
  volume_.WriteAt(sparse, Pattern('q', 70'000), 20 * kGiB);
  Must(ulibfs_write_back(volume_, sparse));
  volume_.EvictMetadata();
  std::string bytes(70'000, '\0');
  Must(ulibfs_pread(volume_, sparse, bytes.data(), bytes.size(), 100 * kMiB));
  EXPECT_TRUE(bytes == Pattern('p', 70'000));
  EXPECT_TRUE(images_.PassesFsck());

  Must(ulibfs_close(volume_, sparse));
  volume_.EvictMetadata();
  volume_.Empty();
  EXPECT_TRUE(images_.PassesFsck());
  ExpectNothingLeft(volume_, empty);
}

TEST_P(Evicted, AnOpenFileIsAppendedToAcrossEvictions) {
  const int fd = volume_.Open("/log", O_RDWR | O_CREAT | O_APPEND);
  for (int i = 0; i < 20; i++) {
    Must(ulibfs_write(volume_, fd, "0123456789", 10));
    if (i % 3 != 2) continue;
    volume_.EvictMetadata();
    EXPECT_FALSE(HasMemory(volume_, InodeAddress(EngineInternals(volume_).InodeOf(fd))));
  }
  EXPECT_EQ(volume_.ReadAll(fd).size(), 200U);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_P(Evicted, AColdStatReadsThreePagesAndAHotOneNone) {
  for (int i = 0; i < 3000; i++) volume_.WriteFile(fmt::format("/{}", i), "");
  volume_.EvictMetadata();
  const auto reads_of_stat = [&](int file) {
    const int before = transfers_;
    AddressOfInode(volume_, fmt::format("/{}", file));
    return transfers_ - before;
  };
  // The root is soon hot again, and so is the eviction map.
  for (int i = 0; i < 1200; i++) reads_of_stat(0);
  EXPECT_LE(reads_of_stat(1500), 3);
  EXPECT_GE(reads_of_stat(2500), 2);
  for (int i = 0; i < 5 * 100; i++) reads_of_stat(i % 100 * 29);
  for (int i = 0; i < 100; i++) EXPECT_EQ(reads_of_stat(i * 29), 0);
}

TEST_P(Evicted, ALookupInAColdDirectoryDoesNotReadItsHeader) {
  Must(ulibfs_mkdir(volume_, "/d", 0755));
  for (int i = 0; i < 1000; i++) volume_.WriteFile(fmt::format("/d/{}", i), "");
  // One batch leaves the eviction map in memory.
  Must(EngineInternals(volume_).evictor.EvictSome(LeavingPages::kMost));
  for (int i = 0; i < 1200; i++) AddressOfInode(volume_, "/d");
  const int before = transfers_;
  AddressOfInode(volume_, "/d/500");
  EXPECT_EQ(transfers_ - before, 3);
}

TEST_P(Evicted, AFailedReadIsEioAndChangesNothing) {
  MakeEveryKind(volume_, "/d");
  Must(ulibfs_unlink(volume_, "/d/sparse"));
  const Tree tree = volume_.ReadTree();
  struct stat status = {};
  const std::vector<std::function<int()>> calls{
      [&] { return ulibfs_stat(volume_, "/d/small", &status); },
      [&] { return ulibfs_unlink(volume_, "/d/small"); },
      [&] { return ulibfs_rename(volume_, "/d/long", "/d/short"); },
      [&] { return ulibfs_mkdir(volume_, "/d/new", 0755); },
      [&] { return ulibfs_chmod(volume_, "/d/small", 0); },
      [&] { return ulibfs_open(volume_, "/d/small", O_RDWR | O_TRUNC, 0); }};
  for (const auto& call : calls) {
    volume_.EvictMetadata();
    // A new thread has no copies of its own.
    std::jthread([&] {
      failing_ = true;
      EXPECT_EQ(call(), -1);
      EXPECT_EQ(errno, EIO);
      failing_ = false;
    }).join();
  }
  EXPECT_TRUE(SameTree(volume_.ReadTree(), tree));
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_P(Evicted, AFailedWriteLeavesThePagesInMemory) {
  volume_.WriteFile("/file", "bytes");
  failing_ = true;
  EXPECT_EQ(EngineInternals(volume_).evictor.EvictSome(100).code(), EIO);
  EXPECT_EQ(volume_.ReadFile("/file"), "bytes");
  failing_ = false;
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_P(Evicted, AFullVolumeStillDeletesAndTruncates) {
  const Space empty = volume_.MeasureSpace();
  for (const char* top : {"/a", "/b", "/c"}) MakeEveryKind(volume_, top);
  volume_.EvictMetadata();
  volume_.Fill();
  struct statvfs figures = {};
  Must(ulibfs_statvfs(volume_, "/", &figures));
  EXPECT_EQ(figures.f_bavail, 0U);
  EXPECT_EQ(figures.f_favail, 0U);
  // These free nothing, and page in more than the zone has room for.
  for (const std::string& path : volume_.List(""))
    Must(ulibfs_lchown(volume_, path.c_str(), -1, getegid()));
  Must(ulibfs_truncate(volume_, "/b/sparse", 100 * kMiB + 1));
  volume_.Empty("/a");
  EXPECT_TRUE(images_.PassesFsck());
  volume_.Empty();
  ExpectNothingLeft(volume_, empty);
}

// Each thread checks its own files, while the evictor takes every page again and again.
TEST_P(Evicted, CallsRaceWithTheEvictor) {
  std::atomic<bool> done = false;
  std::atomic<uint64_t> evicted = 0;
  std::jthread evictor([&] {
    while (!done) evicted += Must(EngineInternals(volume_).evictor.EvictSome(16));
  });
  const auto work = [&](int thread) {
    Random random(thread);
    const std::string top = fmt::format("/{}", thread);
    Must(ulibfs_mkdir(volume_, top.c_str(), 0755));
    std::map<std::string, std::string> files;
    for (int step = 0; step < Scaled(1500) || evicted < 100; step++) {
      const std::string path = fmt::format("{}/{}", top, random.Below(150));
      const auto found = files.find(path);
      if (found == files.end() || random.OneIn(3)) {
        const std::string more = random.Bytes(random.Skewed(9000));
        volume_.WriteFile(path, more, files[path].size());
        files[path] += more;
      } else if (random.OneIn(2)) {
        EXPECT_TRUE(volume_.ReadFile(path) == found->second) << path;
      } else {
        Must(ulibfs_unlink(volume_, path.c_str()));
        files.erase(found);
      }
    }
    EXPECT_EQ(volume_.List(top).size(), files.size());
    for (const auto& [path, bytes] : files) EXPECT_TRUE(volume_.ReadFile(path) == bytes) << path;
  };
  std::jthread other(work, 1);
  work(0);
  other.join();
  done = true;
  evictor.join();
  EXPECT_TRUE(images_.PassesFsck());
}

}  // namespace
}  // namespace mssdfs
