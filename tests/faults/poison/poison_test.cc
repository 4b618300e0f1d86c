#include <gmock/gmock.h>
#include <sys/mman.h>

#include <csignal>

#include "tests/faults/checksums/damaged_volume.h"
#include "tests/faults/poison/lossy_device.h"

namespace mssdfs {
namespace {

using testing::ElementsAre;

class Poison : public testing::TestWithParam<Mode> {
 protected:
  static constexpr int64_t kSize = 8 * kPageBytes + 100;
  static constexpr int64_t kBad = 2 * kPageBytes;

  Poison() {
    Remount();
    volume_->WriteFile("/file", content_);
    volume_->WriteFile("/other", Pattern('o', 9000));
    fd_ = volume_->Open("/file");
  }

  void Remount() {
    volume_.reset();
    volume_.emplace(device_->Open(), Mounted::kSealing);
  }
  MemoryZone& memory() const { return EngineInternals(*volume_).storage.memory(); }
  InodeNumber InodeOf(const std::string& path) const {
    struct stat status = {};
    Must(ulibfs_stat(*volume_, path.c_str(), &status));
    return static_cast<InodeNumber>(status.st_ino);
  }
  VirtualAddress AddressOf(int64_t offset) const {
    return Must(EngineInternals(*volume_).storage.inodes().Load(InodeOf("/file")))
               .hot.partition.start() +
           offset;
  }
  void PoisonAt(VirtualAddress address) {
    device_->Poison(
        Must(memory().Translate(VirtualAddress{AlignDown(Raw(address), kPageBytes)})).data);
  }
  int64_t Read(int64_t offset, size_t count = kPageBytes) {
    buffer_.assign(count, '?');
    return ulibfs_pread(*volume_, fd_, buffer_.data(), count, offset);
  }
  void ExpectOnlyTheThirdPageIsLost() {
    EXPECT_TRUE(IsEio(Read(0, kSize), "/file at offset 8192 is damaged: the device has lost it"));
    EXPECT_TRUE(IsEio(Read(kBad + 10, 10), "/file at offset 8192"));
    EXPECT_TRUE(buffer_.substr(0, Must(Read(0, kBad))) == content_.substr(0, kBad));
    EXPECT_TRUE(volume_->ReadFile("/other") == Pattern('o', 9000));
    EXPECT_THAT(ScrubOf(*volume_).damage, ElementsAre("/file 8192+4096"));
  }
  // A new owner of a page that is still poisoned would fail, or die.
  void ExpectAllMemoryToWork() {
    const std::string page = Pattern('n', kPageBytes);
    for (int i = 0; i < 100; i++) volume_->WriteFile(fmt::format("/small{}", i), page);
    const int fd = volume_->Open("/large");
    std::string expected;
    for (; expected.size() < 14 * kMiB; expected += page)
      volume_->WriteAt(fd, page, static_cast<int64_t>(expected.size()));
    EXPECT_TRUE(volume_->ReadAll(fd) == expected);
    EXPECT_EQ(ScrubOf(*volume_).verdict, ULIBFS_FSCK_CLEAN);
  }

  const std::unique_ptr<LossyDevice> device_ = LossyDevice::Make(GetParam());
  std::optional<Mounted> volume_;
  std::string content_ = Pattern('f', kSize);
  std::string buffer_;
  int fd_ = -1;
};

TEST_P(Poison, IsEioForTheBytesThatAreLost) {
  Must(Read(0, kSize));
  PoisonAt(AddressOf(kBad));
  ExpectOnlyTheThirdPageIsLost();
  Remount();
  fd_ = volume_->Open("/file");
  ExpectOnlyTheThirdPageIsLost();
}

TEST_P(Poison, IsEioInASealedPageAndAfterWriteBack) {
  Remount();
  fd_ = volume_->Open("/file");
  PoisonAt(AddressOf(kBad));
  ExpectOnlyTheThirdPageIsLost();
  Must(ulibfs_write_back(*volume_, ULIBFS_ALL_FILES));
  EXPECT_TRUE(IsEio(Read(kBad), "/file at offset 8192"));
  EXPECT_THAT(ScrubOf(*volume_).damage, ElementsAre("/file 8192+4096"));
}

TEST_P(Poison, GoesWhenItsPageIsOverwritten) {
  PoisonAt(AddressOf(kBad));
  PoisonAt(AddressOf(kSize));
  EXPECT_TRUE(IsEio(ulibfs_pwrite(*volume_, fd_, "part", 4, kBad + 9), "/file at offset 8192"));
  for (const auto& [offset, bytes] : {std::pair{kBad, 4096}, std::pair{kSize - 200, 300}}) {
    volume_->WriteAt(fd_, Pattern('w', bytes), offset);
    content_.replace(offset, bytes, Pattern('w', bytes));
  }
  EXPECT_TRUE(volume_->ReadAll(fd_) == content_);
  ExpectAllMemoryToWork();
}

TEST_P(Poison, DoesNotStopAppendsToPagesThatWereSetAside) {
  Must(ulibfs_ftruncate(*volume_, fd_, kBad));
  Must(ulibfs_fallocate(*volume_, fd_, FALLOC_FL_KEEP_SIZE, 0, kSize));
  PoisonAt(AddressOf(kBad + kPageBytes));
  const int fd = volume_->Open("/file", O_WRONLY | O_APPEND);
  for (int64_t at = kBad; at < kSize; at += 1000)
    Must(ulibfs_write(*volume_, fd, &content_[at], std::min<size_t>(1000, kSize - at)));
  EXPECT_TRUE(volume_->ReadAll(fd_) == content_);
}

TEST_P(Poison, GoesWithItsFile) {
  PoisonAt(AddressOf(kBad));
  EXPECT_TRUE(IsEio(Read(kBad)));
  Must(ulibfs_close(*volume_, fd_));
  Must(ulibfs_unlink(*volume_, "/file"));
  ExpectAllMemoryToWork();
}

TEST_P(Poison, InAnInodesPageIsEioForItsFilesAlone) {
  for (int i = 0; i < 40; i++) volume_->WriteFile(fmt::format("/{}", i), "bytes");
  PoisonAt(InodeAddress(InodeOf("/39")));
  struct stat status = {};
  EXPECT_TRUE(IsEio(ulibfs_stat(*volume_, "/39", &status), "metadata"));
  EXPECT_TRUE(IsEio(ulibfs_chmod(*volume_, "/39", 0600), "metadata"));
  EXPECT_TRUE(volume_->ReadFile("/file") == content_);
  EXPECT_EQ(ScrubOf(*volume_).verdict, ULIBFS_FSCK_PROBLEMS_LEFT);
}

TEST_P(Poison, InAPageTableIsEioForWhatThatMaps) {
  const int64_t far = 4 * kMiB;
  volume_->WriteAt(fd_, "far", far);
  const std::span<const std::byte> media = memory().media();
  const auto table = std::make_unique<ppt>();
  ASSERT_EQ(ppt_open(table.get(), const_cast<std::byte*>(media.data()), media.size(), nullptr), 0);
  ppt_run run{};
  ASSERT_EQ(ppt_lookup(table.get(), Raw(AddressOf(far)) / kPageBytes, &run), 0);
  const VirtualRange lost{AddressOf(far), kPageBytes};
  device_->Poison(&media[run.tables[0] * kPageBytes]);
  EXPECT_TRUE(IsEio(Read(far, 3)));
  EXPECT_TRUE(IsEio(ulibfs_pwrite(*volume_, fd_, "new", 3, far)));
  EXPECT_EQ(memory().Release(lost).code(), EIO);
  EXPECT_TRUE(buffer_.substr(0, Must(Read(0, kSize))) == content_);
  EXPECT_EQ(ScrubOf(*volume_).verdict, ULIBFS_FSCK_PROBLEMS_LEFT);
}

TEST_P(Poison, InThePageTablesHeaderRefusesTheMount) {
  volume_.reset();
  Device device = device_->Open();
  device_->Poison(device.memory->media().data());
  const Result<ulibfs_volume*> mounted = Mounted::Try(std::move(device));
  ASSERT_EQ(mounted.code(), EIO);
  EXPECT_THAT(Describe(mounted.error()),
              testing::HasSubstr("the device has lost a page of the page table"));
}

TEST_P(Poison, IsSigbusForTheProgramsOwnLoad) {
  const void* view = nullptr;
  buffer_.resize(kPageBytes);
  Must(ulibfs_pread_view(*volume_, fd_, buffer_.data(), kPageBytes, kBad, &view));
  ASSERT_NE(view, buffer_.data());
  PoisonAt(AddressOf(kBad));
#ifdef __SANITIZE_ADDRESS__
  // The sanitizer's handler was there first, and still gets the signal.
  EXPECT_DEATH(PoisonGuard::Touch(view), "AddressSanitizer: BUS");
#else
  EXPECT_EXIT(PoisonGuard::Touch(view), testing::KilledBySignal(SIGBUS), "");
  EXPECT_EXIT(raise(SIGBUS), testing::KilledBySignal(SIGBUS), "");
#endif
}

INSTANTIATE_TEST_SUITE_P(Modes, Poison, testing::Values(Mode::kSync, Mode::kStrict),
                         [](const auto& info) {
                           return info.param == Mode::kSync ? "Sync" : "Strict";
                         });

}  // namespace

}  // namespace mssdfs
