// Zones of one volume that do not belong together, and copies and moves that do.
#include "ulibfs/space/pairing.h"

#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>
#include <future>
#include <sstream>

#include "tests/faults/support/mounted.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tests/support/child.h"
#include "tests/support/scratch.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/space/snapshots/shutdown_mark.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

constexpr unsigned int kAcceptZones = ULIBFS_FSCK_REPAIR | ULIBFS_FSCK_ACCEPT_ZONES;
constexpr std::array kZones{"memory", "block"};

std::string OnFlash(char letter) { return Pattern(letter, 64 * kKiB); }

// "ok", or the words with which mount, fsck and a guest all refuse the volume.
std::string Verdict(const fs::path& volume) {
  const int checked = ulibfs_fsck(volume.c_str(), 0, nullptr, nullptr);
  ulibfs_volume* mounted = ulibfs_mount(volume.c_str(), nullptr);
  if (mounted != nullptr) {
    EXPECT_EQ(checked, ULIBFS_FSCK_CLEAN);
    Must(ulibfs_unmount(mounted));
    return "ok";
  }
  EXPECT_EQ(errno, ESTALE);
  std::string words = ulibfs_last_error();
  EXPECT_EQ(checked, -1);
  EXPECT_EQ(ulibfs_fsck(volume.c_str(), ULIBFS_FSCK_REPAIR, nullptr, nullptr), -1);
  EXPECT_EQ(CheckPairingForGuest(volume).code(), ESTALE);
  return words;
}

// Over a file that exists, this keeps the inode, as cp does.
void CopyZone(const char* zone, const fs::path& from, const fs::path& to) {
  fs::create_directories(to);
  fs::copy_file(from / zone, to / zone, fs::copy_options::overwrite_existing);
}

void CopyZones(const fs::path& from, const fs::path& to) {
  for (const char* zone : kZones) CopyZone(zone, from, to);
}

void CopyKeepingLinks(const fs::path& from, const fs::path& to) {
  fs::copy(from, to, fs::copy_options::copy_symlinks | fs::copy_options::recursive);
}

void UseAndBeKilled(const fs::path& volume, const std::function<void(const Mounted&)>& use) {
  Child child([&] {
    const Mounted mounted(volume.native());
    use(mounted);
    (void)raise(SIGKILL);
  });
  ASSERT_EQ(child.Wait(), 128 + SIGKILL);
}

// As a guest opens it, with no files to go by.
Device OpenAsDevices(const fs::path& volume, Device& files) {
  files = Must(OpenDevice(volume, ZoneFile::Access::kShared));
  Device device;
  device.memory = std::move(files.memory);
  device.block = std::move(files.block);
  device.neighbours = std::move(files.neighbours);
  return device;
}

class Pairing : public testing::Test {
 protected:
  Pairing() { Format(nullptr); }

  // The zone `linked`, if any, is kept outside the volume's directory.
  void Format(const char* linked) {
    for (const auto& entry : fs::directory_iterator(scratch_.path())) fs::remove_all(entry);
    const std::string_view name = linked != nullptr ? linked : "";
    const fs::path outside = top_ / "outside";
    ulibfs_mkfs_options options{};
    options.memory_zone_bytes = kMinMemoryZoneBytes;
    options.block_zone_bytes = kMiB;
    options.split = 4 * kKiB;
    options.memory_path = name == "memory" ? outside.c_str() : nullptr;
    options.block_path = name == "block" ? outside.c_str() : nullptr;
    Must(ulibfs_mkfs(volume_.c_str(), &options));
    Write(volume_, 'a');
  }

  static void Write(const fs::path& volume, char letter) {
    Mounted(volume.native()).WriteFile("/file", OnFlash(letter));
  }
  static bool Holds(const fs::path& volume, char letter) {
    return Mounted(volume.native()).ReadFile("/file") == OnFlash(letter);
  }

  // Leaves the volume as the first release wrote it.
  void EraseStamps() const {
    Device device = Must(OpenDevice(volume_, ZoneFile::Access::kExclusive));
    LabelPage page{Must(IdentifyVolume(device)), {}, {}, {}};
    Must(WriteLabelPage(*device.block, page, Site::kLabelFlush));
    *Must(device.memory->Locate<MemoryStamp>(kMemoryStampAddress)) = {};
  }

  void OverwriteLabelPage(uint64_t offset, const std::string& bytes) const {
    std::fstream image(volume_ / "block", std::ios::in | std::ios::out | std::ios::binary);
    ASSERT_TRUE(image.seekp(offset).write(bytes.data(), bytes.size()).flush());
  }

  const ScratchDirectory scratch_;
  const fs::path top_ = scratch_.path();
  const fs::path volume_ = top_ / "volume";
  const fs::path copy_ = top_ / "copy";
};

TEST_F(Pairing, AZoneFromOneMountEarlierIsRefused) {
  for (const char* zone : kZones) {
    Format(nullptr);
    CopyZone(zone, volume_, copy_);
    ASSERT_EQ(Verdict(volume_), "ok");
    CopyZone(zone, copy_, volume_);
    EXPECT_THAT(Verdict(volume_), AllOf(HasSubstr(fmt::format("the {} zone is older", zone)),
                                        HasSubstr("--accept-zones")));
  }
}

TEST_F(Pairing, AReadOnlyMountChangesNeitherZoneButAWriterBesideItStamps) {
  const auto bytes_of = [](const fs::path& zone) {
    return (std::ostringstream() << std::ifstream(zone).rdbuf()).str();
  };
  CopyZone("block", volume_, copy_);
  // The first mount after a writer retires the page table's last records.
  Must(ulibfs_unmount(ulibfs_mount(volume_.c_str(), "ro")));
  CopyZone("memory", volume_, copy_);
  EXPECT_TRUE(Mounted(ulibfs_mount(volume_.c_str(), "ro")).ReadFile("/file") == OnFlash('a'));
  for (const char* zone : kZones)
    EXPECT_TRUE(bytes_of(volume_ / zone) == bytes_of(copy_ / zone)) << zone;
  {
    const Mounted reader(ulibfs_mount(volume_.c_str(), "ro"));
    Must(ulibfs_mkdir(Mounted(volume_.native()), "/new", 0755));
  }
  ASSERT_EQ(Verdict(volume_), "ok");
  CopyZone("memory", copy_, volume_);
  EXPECT_THAT(Verdict(volume_), HasSubstr("the memory zone is older"));
}

TEST_F(Pairing, AWriterDoesNotSkipTheStampThatEndsAShutdownMark) {
  {
    const Device flash = Must(OpenBlockZone(volume_, ZoneFile::Access::kExclusive));
    Must(WriteShutdownMark(*flash.block, {1, 0, 0, {}, {}}));
  }
  const Mounted reader(ulibfs_mount(volume_.c_str(), "ro"));
  std::future<void> writer;
  {
    const RobustTryGuard stamping(EngineInternals(reader).shared.stamps.lock);
    ASSERT_TRUE(stamping.held());
    writer = std::async(std::launch::async, [&] { const Mounted mounted(volume_.native()); });
    EXPECT_EQ(writer.wait_for(std::chrono::milliseconds(500)), std::future_status::timeout);
  }
  writer.get();
  EXPECT_FALSE(EngineInternals(reader).shared.stamps.marked);
}

TEST_F(Pairing, AZoneFromWithinTheLastMountIsRefused) {
  for (const char* zone : kZones) {
    Format(nullptr);
    {
      const Mounted mounted(volume_.native());
      mounted.WriteFile("/file", OnFlash('b'));
      CopyZone(zone, volume_, copy_);
    }
    CopyZone(zone, copy_, volume_);
    EXPECT_THAT(Verdict(volume_), HasSubstr("is older")) << zone;
  }
}

TEST_F(Pairing, AZoneFromEarlierInAMountThatWasKilledIsRefused) {
  for (const char* zone : kZones) {
    Format(nullptr);
    UseAndBeKilled(volume_, [&](const Mounted& mounted) {
      mounted.WriteFile("/file", OnFlash('b'));
      CopyZone(zone, volume_, copy_);
      read_file_clock = [](clockid_t clock, timespec* time) {
        const int result = clock_gettime(clock, time);
        time->tv_sec += 2;
        return result;
      };
      mounted.WriteFile("/file", OnFlash('c'));
    });
    CopyZone(zone, copy_, volume_);
    EXPECT_THAT(Verdict(volume_), HasSubstr("is older")) << zone;
  }
}

TEST_F(Pairing, AZoneThatIsPutBackUnderAMountIsNotStampedAsNew) {
  CopyZones(volume_, copy_);
  {
    const Mounted mounted(volume_.native());
    CopyZone("block", copy_, volume_);
    EXPECT_THROW(mounted.WriteFile("/file", OnFlash('b')), std::runtime_error);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("overwritten while the volume was mounted"));
  }
  EXPECT_THAT(Verdict(volume_), HasSubstr("block zone is older"));
}

TEST_F(Pairing, ImagesCopiedInUseAreRefusedWhateverBecomesOfTheOriginal) {
  {
    const Mounted mounted(volume_.native());
    CopyZones(volume_, copy_);
    EXPECT_THAT(Verdict(copy_), HasSubstr("copied while the volume was in use"));
  }
  EXPECT_THAT(Verdict(copy_), HasSubstr("copied while the volume was in use"));
  fs::remove_all(volume_);
  EXPECT_THAT(Verdict(copy_), AllOf(HasSubstr("in use"), HasSubstr("--accept-zones")));
}

TEST_F(Pairing, TheVolumeIsInUseUntilItsLastProcessHasLeft) {
  std::optional<Mounted> first(volume_.native());
  Channel leave;
  Child child([&] {
    leave.Receive();
    first.reset();
  });
  first.reset();
  CopyZones(volume_, copy_);
  EXPECT_THAT(Verdict(copy_), HasSubstr("in use"));
  leave.Send();
  ASSERT_EQ(child.Wait(), 0);
  CopyZones(volume_, copy_);
  fs::remove_all(volume_);
  EXPECT_EQ(Verdict(copy_), "ok");
}

TEST_F(Pairing, AProgramThatExitsWithoutUnmountingLeavesAVolumeThatCanBeMoved) {
  Child child([&] {
    const Mounted mounted(volume_.native());
    mounted.WriteFile("/file", OnFlash('b'));
    exit(0);
  });
  ASSERT_EQ(child.Wait(), 0);
  CopyZones(volume_, copy_);
  fs::remove_all(volume_);
  EXPECT_TRUE(Holds(copy_, 'b'));
}

TEST_F(Pairing, ACopyMadeAfterAKillIsKnownByItsOriginal) {
  UseAndBeKilled(volume_, [&](const Mounted& mounted) {
    CopyZones(volume_, top_ / "early");
    mounted.WriteFile("/small", "in memory alone");
  });
  CopyZones(volume_, copy_);
  EXPECT_THAT(Verdict(top_ / "early"), HasSubstr("in use"));
  EXPECT_EQ(Verdict(copy_), "ok");
  fs::rename(volume_, top_ / "renamed");
  EXPECT_EQ(Verdict(top_ / "renamed"), "ok");
}

TEST_F(Pairing, ABlockZoneThatAKilledMountNeverWroteCanBeMoved) {
  Format("memory");
  UseAndBeKilled(volume_, [](const Mounted& mounted) { mounted.WriteFile("/small", "kept"); });
  CopyKeepingLinks(volume_, copy_);
  fs::remove_all(volume_);
  EXPECT_EQ(Mounted(copy_.native()).ReadFile("/small"), "kept");
}

TEST_F(Pairing, ACopyThatSharesAZoneIsRefusedUntilItsOriginalIsGone) {
  for (const char* zone : kZones) {
    Format(zone);
    CopyKeepingLinks(volume_, copy_);
    const auto refusal = HasSubstr(fmt::format("still links to its {} zone", zone));
    EXPECT_THAT(Verdict(copy_), AllOf(refusal, HasSubstr(volume_.native())));
    EXPECT_EQ(ulibfs_fsck(copy_.c_str(), kAcceptZones, nullptr, nullptr), -1);
    Write(volume_, 'b');
    EXPECT_THAT(Verdict(copy_), refusal);

    const fs::path renamed = top_ / "renamed";
    fs::rename(volume_, renamed);
    fs::remove_all(copy_);
    CopyKeepingLinks(renamed, copy_);
    EXPECT_THAT(Verdict(copy_), AllOf(refusal, HasSubstr(renamed.native())));
    // That is what a move to another file system comes to.
    fs::remove_all(renamed);
    EXPECT_TRUE(Holds(copy_, 'b'));
  }
}

TEST_F(Pairing, TwoCopiesWorkApartAndDoNotMix) {
  CopyZones(volume_, copy_);
  Write(volume_, 'b');
  Write(copy_, 'c');
  EXPECT_TRUE(Holds(volume_, 'b'));
  EXPECT_TRUE(Holds(copy_, 'c'));
  CopyZone("block", copy_, volume_);
  EXPECT_THAT(Verdict(volume_), HasSubstr("two copies"));
  CopyZone("memory", copy_, volume_);
  EXPECT_TRUE(Holds(volume_, 'c'));
}

TEST_F(Pairing, ZonesOfTwoMountedCopiesDoNotMix) {
  CopyZones(volume_, copy_);
  const Mounted one(volume_.native());
  const Mounted other(copy_.native());
  const fs::path mixed = top_ / "mixed";
  fs::create_directory(mixed);
  fs::create_symlink(volume_ / "memory", mixed / "memory");
  fs::create_symlink(copy_ / "block", mixed / "block");
  EXPECT_EQ(ulibfs_mount(mixed.c_str(), nullptr), nullptr);
  EXPECT_EQ(errno, ESTALE);
}

TEST_F(Pairing, AVolumeWithNoStampsOpensAndIsGuardedFromThenOn) {
  EraseStamps();
  CopyZones(volume_, copy_);
  EXPECT_EQ(Verdict(volume_), "ok");
  CopyZone("block", copy_, volume_);
  EXPECT_THAT(Verdict(volume_), HasSubstr("block zone is older"));
  EXPECT_TRUE(Holds(copy_, 'a'));
}

TEST_F(Pairing, AGuestKeepsTheHostsRecordOfTheFiles) {
  EraseStamps();
  Must(CheckPairingForGuest(volume_));
  Child guest([&] {
    Device files;
    const Mounted mounted(OpenAsDevices(volume_, files));
    CopyZones(volume_, copy_);
    mounted.WriteFile("/file", OnFlash('b'));
    (void)raise(SIGKILL);
  });
  ASSERT_EQ(guest.Wait(), 128 + SIGKILL);
  EXPECT_THAT(Verdict(copy_), HasSubstr("in use"));
  EXPECT_TRUE(Holds(volume_, 'b'));
}

TEST_F(Pairing, AFailureAtAnyRequestOfAMountOrUnmountLeavesThePair) {
  int requests_left = 0;
  int failures = 0;
  for (int request = 1; requests_left <= 0; request++) {
    requests_left = request;
    Device device = Must(OpenDevice(volume_, ZoneFile::Access::kShared));
    device.block = std::make_unique<TappedBlockZone>(
        std::move(device.block),
        [&] {
          return --requests_left == 0 ? Error{EIO, "the test's device failed"} : Status();
        },
        TappedBlockZone::Pages::kLabelToo);
    if (const auto mounted = Mounted::Try(std::move(device)); mounted.ok()) {
      Must(ulibfs_unmount(*mounted));
    }
    ASSERT_EQ(Verdict(volume_), "ok") << "at request " << request;
    failures += requests_left <= 0;
  }
  // The label is read, and then each of the two stamps is a read, a write and a flush.
  EXPECT_GE(failures, 7);
}

TEST_F(Pairing, KillsInARowAtAnyRequestOfAMountOrUnmountLeaveThePair) {
  const auto die_at = [&](int request) {
    Child child([&] {
      Device device = Must(OpenDevice(volume_, ZoneFile::Access::kShared));
      const auto tap = [&] {
        if (--request == 0) (void)raise(SIGKILL);
        return Status();
      };
      device.block = std::make_unique<TappedBlockZone>(std::move(device.block), tap,
                                                       TappedBlockZone::Pages::kLabelToo);
      const Mounted mounted(std::move(device));
    });
    return child.Wait();
  };
  int request = 1;
  for (; die_at(request) == 128 + SIGKILL; request++) {
    // The second finds what the first left half done.
    ASSERT_EQ(die_at(request), 128 + SIGKILL);
    ASSERT_EQ(Verdict(volume_), "ok") << "at request " << request;
  }
  EXPECT_GT(request, 7);
}

TEST_F(Pairing, AcceptingTheZonesGivesWhatIsLeft) {
  CopyZones(volume_, copy_);
  Mounted(volume_.native()).WriteFile("/later", OnFlash('b'));
  CopyZone("block", copy_, volume_);
  EXPECT_EQ(ulibfs_fsck(volume_.c_str(), ULIBFS_FSCK_ACCEPT_ZONES, nullptr, nullptr), -1);
  EXPECT_THAT(Verdict(volume_), HasSubstr("is older"));
  EXPECT_EQ(ulibfs_fsck(volume_.c_str(), kAcceptZones, nullptr, nullptr), ULIBFS_FSCK_REPAIRED);
  EXPECT_EQ(ulibfs_fsck(volume_.c_str(), kAcceptZones, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
  EXPECT_TRUE(Holds(volume_, 'a'));
}

TEST_F(Pairing, DamageToTheLabelsPageIsRepairedAndIsNoMismatch) {
  const uint64_t stamp = offsetof(LabelPage, stamp);
  const std::pair<uint64_t, std::string> corruptions[] = {
      {stamp + offsetof(LabelStamp, uuid), "??"},
      {stamp + offsetof(LabelStamp, value), "????"},
      {0, std::string(stamp, '\0')},
      {0, std::string(kPageBytes, '\0')}};
  for (const auto& [offset, bytes] : corruptions) {
    SCOPED_TRACE(fmt::format("{} bytes at {}", bytes.size(), offset));
    OverwriteLabelPage(offset, bytes);
    EXPECT_EQ(ulibfs_mount(volume_.c_str(), nullptr), nullptr);
    EXPECT_NE(errno, ESTALE);
    EXPECT_EQ(ulibfs_fsck(volume_.c_str(), ULIBFS_FSCK_REPAIR, nullptr, nullptr),
              ULIBFS_FSCK_REPAIRED);
    EXPECT_TRUE(Holds(volume_, 'a'));
  }
}

TEST_F(Pairing, TheLossOfTheSuperblocksPageIsRepairedAndIsNoMismatch) {
  {
    Device device = Must(OpenDevice(volume_, ZoneFile::Access::kExclusive));
    Must(device.memory->Open());
    std::memset(Must(device.memory->Translate(VirtualAddress{0})).data, 0, kPageBytes);
  }
  EXPECT_EQ(ulibfs_fsck(volume_.c_str(), ULIBFS_FSCK_REPAIR, nullptr, nullptr),
            ULIBFS_FSCK_REPAIRED);
  EXPECT_TRUE(Holds(volume_, 'a'));
}

}  // namespace
}  // namespace mssdfs
