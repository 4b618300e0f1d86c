// Damage to the data of a file, in either zone.
#include <gmock/gmock.h>
#include <sys/mman.h>

#include "tests/faults/checksums/damaged_volume.h"
#include "ulibfs/check/check.h"
#include "ulibfs/space/snapshots/restore.h"

namespace mssdfs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

struct Setting {
  const char* name;
  bool on_flash;
  Mode mode;
};

void PrintTo(const Setting& setting, std::ostream* out) { *out << setting.name; }

// A file's third page is damaged.
class DamagedData : public testing::TestWithParam<Setting> {
 protected:
  static constexpr int64_t kSize = 20 * kPageBytes + 100;
  static constexpr int64_t kBad = 2 * kPageBytes;

  DamagedData() {
    Must(ulibfs_mkdir(volume_, "/d", 0755));
    volume_->WriteFile("/d/file", content_);
    volume_->WriteFile("/other", Pattern('o', 9000));
    if (GetParam().on_flash) Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
    volume_.Remount();
    fd_ = volume_->Open("/d/file");
  }

  void Damage(uint64_t offset = kBad + 77) { FlipBit(volume_.Data("/d/file", offset)); }

  int64_t Read(int fd, int64_t offset, size_t count = kPageBytes) {
    buffer_.assign(count, '?');
    return ulibfs_pread(volume_, fd, buffer_.data(), count, offset);
  }

  void ExpectOnlyTheThirdPageIsLost(int fd) {
    for (int64_t at = 0; at < kSize; at += kPageBytes) {
      const int64_t count = Read(fd, at);
      if (at == kBad) {
        EXPECT_TRUE(IsEio(count));
      } else {
        EXPECT_TRUE(buffer_.substr(0, Must(count)) == content_.substr(at, kPageBytes)) << at;
      }
    }
  }

  void ExpectWhole() {
    EXPECT_TRUE(volume_->ReadFile("/d/file") == content_);
    EXPECT_EQ(ScrubOf(volume_).verdict, ULIBFS_FSCK_CLEAN);
    volume_.Unmount();
    Device device = volume_.image().MakeDevice();
    EXPECT_THAT(Must(MendDevice(device)), IsEmpty());
  }

  DamagedVolume volume_{GetParam().mode};
  std::string content_ = Pattern('a', kSize);
  std::string buffer_;
  int fd_;
};

TEST_P(DamagedData, IsEioWithItsPathAndOffsetAndTheRestGoesOn) {
  Damage();
  EXPECT_TRUE(IsEio(Read(fd_, 0, kSize), "/d/file at offset 8192"));
  EXPECT_TRUE(IsEio(Read(fd_, kBad + 4000, 10), "/d/file at offset 8192"));
  const void* view = nullptr;
  EXPECT_TRUE(IsEio(ulibfs_pread_view(volume_, fd_, buffer_.data(), 10, kBad, &view), "/d/file"));
  ExpectOnlyTheThirdPageIsLost(fd_);
  EXPECT_TRUE(volume_->ReadFile("/other") == Pattern('o', 9000));
  volume_->WriteAt(fd_, "appended", kSize);
  const Scrubbed scrubbed = ScrubOf(volume_);
  EXPECT_EQ(scrubbed.verdict, ULIBFS_FSCK_PROBLEMS_LEFT);
  EXPECT_THAT(scrubbed.damage, ElementsAre("/d/file 8192+4096"));
}

TEST_P(DamagedData, FailsAMappingThatNeedsIt) {
  Damage();
  for (const int flags : {MAP_SHARED, MAP_PRIVATE}) {
    void* const mapping = ulibfs_mmap(volume_, nullptr, kSize, PROT_READ, flags, fd_, 0);
    EXPECT_TRUE(IsEio(mapping == MAP_FAILED ? -1 : 0, "/d/file at offset 8192"));
  }
}

TEST_P(DamagedData, GoesWhenWhatScrubNamesIsOverwritten) {
  for (const uint64_t offset : {kBad, kBad + 5000, kSize - 1}) Damage(offset);
  EXPECT_THAT(ScrubOf(volume_).damage, ElementsAre("/d/file 8192+8192", "/d/file 81920+100"));
  volume_->WriteAt(fd_, content_.substr(8192, 8192), 8192);
  volume_->WriteAt(fd_, content_.substr(81920), 81920);
  EXPECT_EQ(ScrubOf(volume_).verdict, ULIBFS_FSCK_CLEAN);
  Must(ulibfs_write_back(volume_, fd_));
  ExpectWhole();
}

TEST_P(DamagedData, GoesWithAHoleATruncateOrTheFile) {
  for (const uint64_t page : {2, 9}) Damage(page * kPageBytes);
  FlipBit(volume_.Data("/other", 0));
  Must(
      ulibfs_fallocate(volume_, fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kBad, kPageBytes));
  Must(ulibfs_ftruncate(volume_, fd_, 9 * kPageBytes));
  Must(ulibfs_unlink(volume_, "/other"));
  content_.replace(kBad, kPageBytes, kPageBytes, '\0').resize(9 * kPageBytes);
  ExpectWhole();
}

// On flash the new bytes lie beside the old, and in memory they would have to share a checksum.
TEST_P(DamagedData, IsNotHiddenByAWriteToPartOfItsPage) {
  Damage();
  const int64_t written = ulibfs_pwrite(volume_, fd_, "new", 3, kBad + 1000);
  EXPECT_TRUE(GetParam().on_flash ? testing::AssertionResult(written == 3)
                                  : IsEio(written, "/d/file at offset 8192"));
  Must(ulibfs_write_back(volume_, fd_));
  volume_.Remount();
  ExpectOnlyTheThirdPageIsLost(volume_->Open("/d/file"));
}

TEST_P(DamagedData, DoesNotStopSmallWritesToTheRestOfItsBlock) {
  Damage();
  for (int64_t at = 4 * kPageBytes; at < 16 * 4096; at += 1000) {
    volume_->WriteAt(fd_, "x", at);
    content_[at] = 'x';
  }
  ExpectOnlyTheThirdPageIsLost(fd_);
}

// This process has read the page before, and found it sound.
TEST_P(DamagedData, GetsNoFreshChecksumFromWriteBackAClonesOrASnapshot) {
  EXPECT_TRUE(volume_->ReadAll(fd_) == content_);
  Damage();
  const int early = volume_->Open("/early");
  const int cloned = ulibfs_clone_range(volume_, fd_, 0, early, 0, 0);
  EXPECT_TRUE(GetParam().on_flash ? testing::AssertionResult(cloned == 0)
                                  : IsEio(cloned, "/d/file"));
  Must(ulibfs_unlink(volume_, "/early"));
  Must(ulibfs_close(volume_, early));
  Must(ulibfs_snapshot_create(volume_, "s"));
  const int clone = volume_->Open("/clone");
  Must(ulibfs_clone_range(volume_, fd_, 0, clone, 0, 0));
  ExpectOnlyTheThirdPageIsLost(clone);
  EXPECT_THAT(ScrubOf(volume_).damage, ElementsAre("/d/file 8192+4096", "/clone 8192+4096"));
  volume_.Unmount();
  Device device = volume_.image().MakeDevice();
  Must(RollBack(device, "s", [](const Superblock&) { return Status(); }));
  volume_.Remount();
  ExpectOnlyTheThirdPageIsLost(volume_->Open("/d/file"));
}

TEST_P(DamagedData, IsMendedFromASnapshot) {
  Must(ulibfs_snapshot_create(volume_, "s"));
  // The same bytes get another place.
  volume_->WriteAt(fd_, content_, 0);
  if (GetParam().on_flash) Must(ulibfs_write_back(volume_, fd_));
  volume_.Remount();
  for (const uint64_t offset : {kBad, kSize - 1}) Damage(offset);
  const Scrubbed scrubbed = ScrubOf(volume_);
  EXPECT_EQ(scrubbed.verdict, ULIBFS_FSCK_REPAIRED);
  EXPECT_EQ(scrubbed.totals.repaired, 2u);
  ExpectWhole();
}

TEST_P(DamagedData, IsMendedFromASnapshotAfterWriteBack) {
  Must(ulibfs_snapshot_create(volume_, "s"));
  volume_->WriteAt(fd_, content_, 0);
  if (GetParam().on_flash) Must(ulibfs_write_back(volume_, fd_));
  volume_.Remount();
  Damage();
  Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  EXPECT_EQ(ScrubOf(volume_).verdict, ULIBFS_FSCK_REPAIRED);
  ExpectWhole();
}

TEST_P(DamagedData, IsFoundHoweverLongAgoItsPageWasLastChecked) {
  for (const int epochs : {1, 128, 256}) {
    Must(Read(fd_, kBad));
    for (int i = 0; i < epochs; i++) volume_.storage().memory().seals()->BeginEpoch();
    Damage();
    EXPECT_TRUE(IsEio(Read(fd_, kBad))) << epochs;
    Damage();
  }
}

TEST_P(DamagedData, IsNotMendedFromASnapshotOfOlderBytes) {
  Must(ulibfs_snapshot_create(volume_, "s"));
  volume_->WriteAt(fd_, Pattern('b', kPageBytes), kBad);
  if (GetParam().on_flash) Must(ulibfs_write_back(volume_, fd_));
  volume_.Remount();
  Damage();
  EXPECT_THAT(ScrubOf(volume_).damage, ElementsAre("/d/file 8192+4096"));
}

INSTANTIATE_TEST_SUITE_P(, DamagedData,
                         testing::Values(Setting{"Memory", false, Mode::kSync},
                                         Setting{"StrictMemory", false, Mode::kStrict},
                                         Setting{"Flash", true, Mode::kSync},
                                         Setting{"StrictFlash", true, Mode::kStrict}),
                         testing::PrintToStringParamName());

TEST(FlashChecksums, ShowALostWriteAndAMisdirectedOne) {
  const DamagedVolume volume;
  volume->WriteFile("/file", Pattern('a', 3 * kPageBytes));
  Must(ulibfs_write_back(volume, ULIBFS_ALL_FILES));
  std::memcpy(volume.Data("/file", 0), volume.Data("/file", kPageBytes), kPageBytes);
  std::memset(volume.Data("/file", 2 * kPageBytes), 0, kPageBytes);
  EXPECT_THAT(ScrubOf(volume).damage, ElementsAre("/file 0+4096", "/file 8192+4096"));
}

TEST(FlashChecksums, KeepDamageOutOfTheCacheWhichMendsWhatItHad) {
  DamagedVolume volume(Mode::kSync, {.cache_bytes = 4 * kMiB});
  const std::string content = Pattern('a', kMiB);
  volume->WriteFile("/file", content);
  Must(ulibfs_write_back(volume, ULIBFS_ALL_FILES));
  volume.Remount();
  FlipBit(volume.Data("/file", 100 * kPageBytes));
  const int fd = volume->Open("/file");
  std::string page(kPageBytes, '?');
  // Reads in order fetch the page before it is asked for.
  for (int64_t at = 0; at < std::ssize(content); at += kPageBytes) {
    const int64_t count = ulibfs_pread(volume, fd, page.data(), page.size(), at);
    EXPECT_TRUE(at == 100 * kPageBytes
                    ? IsEio(count)
                    : testing::AssertionResult(page == content.substr(at, kPageBytes)));
  }
  FlipBit(volume.Data("/file", 0));
  const Scrubbed scrubbed = ScrubOf(volume);
  EXPECT_EQ(scrubbed.totals.repaired, 1u);
  EXPECT_THAT(scrubbed.damage, ElementsAre("/file 409600+4096"));
}

TEST(Seals, AScrubMakesThemAndEveryProcessLookAgain) {
  const DamagedVolume volume;
  volume->WriteFile("/file", Pattern('a', 2 * kPageBytes));
  EXPECT_EQ(ScrubOf(volume).verdict, ULIBFS_FSCK_CLEAN);
  const int fd = volume->Open("/file");
  EXPECT_TRUE(volume->ReadAll(fd) == Pattern('a', 2 * kPageBytes));
  FlipBit(volume.Data("/file", 0));
  EXPECT_THAT(ScrubOf(volume).damage, ElementsAre("/file 0+4096"));
  char byte = 0;
  EXPECT_TRUE(IsEio(ulibfs_pread(volume, fd, &byte, 1, 0)));
}

TEST(Seals, ComeByThemselvesOnceDataIsAtRest) {
  const DamagedVolume volume(Mode::kSync, {.seal_seconds = 1});
  volume->WriteFile("/file", Pattern('a', kPageBytes));
  const Seals& seals = *volume.storage().memory().seals();
  for (int naps = 0; naps < 6000 && !seals.AllAreSealed(); naps++) usleep(10'000);
  FlipBit(volume.Data("/file", 0));
  char byte = 0;
  EXPECT_TRUE(IsEio(ulibfs_pread(volume, volume->Open("/file"), &byte, 1, 0)));
}

}  // namespace

}  // namespace mssdfs
