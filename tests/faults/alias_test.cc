// A volume in use is reached by another name, by another user, or from other namespaces.
#include <gmock/gmock.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <filesystem>
#include <fstream>

#include "tests/faults/support/mounted.h"
#include "tests/support/child.h"
#include "tests/support/scratch.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

// A loop device over part of an image. It goes with the last process that has it open.
class LoopDevice {
 public:
  explicit LoopDevice(const fs::path& image, Interval part = {}) {
    const UniqueFd control(open("/dev/loop-control", O_RDWR | O_CLOEXEC));
    const UniqueFd backing(open(image.c_str(), O_RDWR | O_CLOEXEC));
    loop_config config{};
    config.fd = backing.get();
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
    config.info.lo_offset = part.begin;
    config.info.lo_sizelimit = part.size();
    // Another program may take the free device first.
    do {
      path_ = fmt::format("/dev/loop{}", ioctl(control.get(), LOOP_CTL_GET_FREE));
      device_ = UniqueFd(open(path_.c_str(), O_RDWR | O_CLOEXEC));
      attached_ = device_.valid() && ioctl(device_.get(), LOOP_CONFIGURE, &config) == 0;
    } while (!attached_ && errno == EBUSY);
  }

  bool attached() const { return attached_; }
  const fs::path& path() const { return path_; }

 private:
  fs::path path_;
  UniqueFd device_;
  bool attached_ = false;
};

int Mkfs(const fs::path& volume, const fs::path& memory, const fs::path& block) {
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = kMinMemoryZoneBytes;
  options.block_zone_bytes = kMiB;
  options.memory_path = memory.empty() ? nullptr : memory.c_str();
  options.block_path = block.empty() ? nullptr : block.c_str();
  options.force = 1;
  return ulibfs_mkfs(volume.c_str(), &options);
}

std::string MountFailure(const fs::path& volume) {
  ulibfs_volume* mounted = ulibfs_mount(volume.c_str(), nullptr);
  if (mounted == nullptr) return ulibfs_last_error();
  ulibfs_unmount(mounted);
  return "";
}

// A volume on two loop devices, which are the two parts of one image.
class Aliases : public testing::Test {
 protected:
  static constexpr Interval kMemoryPart{0, kMinMemoryZoneBytes};
  static constexpr Interval kBlockPart{kMemoryPart.end, kMemoryPart.end + kMiB};

  void SetUp() override {
    std::ofstream(image_).flush();
    fs::resize_file(image_, kBlockPart.end);
    memory_.emplace(image_, kMemoryPart);
    block_.emplace(image_, kBlockPart);
    fs::create_directory(alias_);
    if (!memory_->attached() || !block_->attached() || !MakeNode(*memory_, alias_ / "memory") ||
        !MakeNode(*block_, alias_ / "block")) {
      GTEST_SKIP() << "may not make loop devices, and nodes for them in TMPDIR";
    }
    Must(Mkfs(volume_, memory_->path(), block_->path()));
  }

  static bool MakeNode(const LoopDevice& device, const fs::path& node) {
    struct stat status = {};
    return stat(device.path().c_str(), &status) == 0 &&
           mknod(node.c_str(), S_IFBLK | 0600, status.st_rdev) == 0 &&
           UniqueFd(open(node.c_str(), O_RDWR | O_CLOEXEC)).valid();
  }

  static void ExpectAlias(int result) {
    EXPECT_EQ(result, -1);
    EXPECT_EQ(errno, EBUSY);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("in use under another name"));
  }

  void ExpectAllRefused(const fs::path& volume) const {
    EXPECT_THAT(MountFailure(volume), HasSubstr("in use under another name"));
    ExpectAlias(ulibfs_fsck(volume.c_str(), ULIBFS_FSCK_REPAIR, nullptr, nullptr));
    ExpectAlias(Mkfs(top_ / "new", volume / "memory", ""));
    ExpectAlias(Mkfs(top_ / "new", "", volume / "block"));
  }

  const ScratchDirectory scratch_;
  const fs::path top_ = scratch_.path();
  const fs::path image_ = top_ / "image";
  const fs::path volume_ = top_ / "volume";
  const fs::path alias_ = top_ / "alias";
  std::optional<LoopDevice> memory_;
  std::optional<LoopDevice> block_;
};

TEST_F(Aliases, ASecondNodeIsRefusedUntilTheLastProcessHasGone) {
  std::optional<Mounted> first(volume_.native());
  first->WriteFile("/file", "kept");
  ExpectAllRefused(alias_);
  EXPECT_EQ(MountFailure(volume_), "");
  Child child([] { pause(); });
  first.reset();
  ExpectAllRefused(alias_);
  child.Kill();

  const Mounted by_alias(alias_.native());
  EXPECT_EQ(by_alias.ReadFile("/file"), "kept");
  ExpectAllRefused(volume_);
}

TEST_F(Aliases, ASecondNodeIsRefusedInAContainer) {
  constexpr int kNoNamespaces = 77;
  const Mounted mounted(volume_.native());
  Child outer([&] {
    if (unshare(CLONE_NEWNS | CLONE_NEWNET | CLONE_NEWIPC | CLONE_NEWPID) != 0 ||
        mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) {
      _exit(kNoNamespaces);
    }
    Child inner([&] {
      if (mount("proc", "/proc", "proc", 0, nullptr) != 0) _exit(kNoNamespaces);
      ExpectAllRefused(alias_);
      ASSERT_EQ(mount("none", "/proc", "tmpfs", 0, nullptr), 0);
      EXPECT_THAT(MountFailure(alias_), HasSubstr("mount /proc"));
    });
    _exit(inner.Wait());
  });
  const int status = outer.Wait();
  if (status == kNoNamespaces) GTEST_SKIP() << "may not make namespaces";
  EXPECT_EQ(status, 0);
}

TEST_F(Aliases, ASecondNodeIsRefusedWhileFsckOrAServiceHasTheFirst) {
  const Device held = Must(OpenDevice(volume_, ZoneFile::Access::kExclusiveReadOnly));
  ExpectAllRefused(alias_);
}

TEST_F(Aliases, TwoNodesOfOneDeviceAreNotTwoZones) {
  EXPECT_EQ(Mkfs(top_ / "new", memory_->path(), alias_ / "memory"), -1);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("cannot share"));
}

TEST_F(Aliases, TheImageUnderALoopDeviceInUseIsRefusedAndSoIsAnotherLoopDevice) {
  const Mounted mounted(volume_.native());
  ExpectAlias(Mkfs(top_ / "new", "", image_));
  ExpectAlias(Mkfs(top_ / "new", "", LoopDevice(image_, kBlockPart).path()));
  ExpectAlias(Mkfs(top_ / "new", "", LoopDevice(block_->path()).path()));
}

TEST_F(Aliases, ALoopDeviceOverAnImageInUseIsRefused) {
  const fs::path images = top_ / "images";
  Must(Mkfs(images, "", ""));
  const Mounted mounted(images.native());
  ExpectAlias(Mkfs(top_ / "new", "", LoopDevice(images / "block").path()));
}

// A volume on images that this process has mounted, and that another cannot join.
class Joining : public testing::Test {
 protected:
  Joining() { Must(Mkfs(volume_, "", "")); }

  const ScratchDirectory scratch_;
  const fs::path volume_ = scratch_.path() + "/volume";
};

TEST_F(Joining, AfterAChmodNamesThePermission) {
  if (geteuid() != 0) GTEST_SKIP() << "needs a second user";
  const auto as_another_user = [&](const testing::Matcher<std::string>& failure) {
    Child child([&] {
      BecomeOrdinaryUser();
      EXPECT_THAT(MountFailure(volume_), failure);
    });
    EXPECT_EQ(child.Wait(), 0);
  };
  const auto set_mode = [&](mode_t mode) {
    for (const char* zone : {"memory", "block"}) fs::permissions(volume_ / zone, fs::perms{mode});
  };
  for (const fs::path& directory : {volume_.parent_path(), volume_}) {
    fs::permissions(directory, fs::perms{0755});
  }
  set_mode(0600);
  {
    const Mounted mounted(volume_.native());
    set_mode(0666);
    as_another_user(HasSubstr("a chmod or chown counts once every process has unmounted"));
  }
  const Mounted again(volume_.native());
  as_another_user("");
}

TEST_F(Joining, FromAnotherIpcNamespaceNamesThat) {
  constexpr int kNoNamespace = 77;
  const fs::path other = scratch_.path() + "/other";
  Must(Mkfs(other, "", ""));
  // In two new namespaces, the two volumes' segments have the same id.
  Child child([&] {
    if (unshare(CLONE_NEWIPC) != 0) _exit(kNoNamespace);
    const Mounted mounted(volume_.native());
    ASSERT_EQ(unshare(CLONE_NEWIPC), 0);
    EXPECT_THAT(MountFailure(volume_), HasSubstr("mounted in another IPC namespace"));
    const Mounted namesake(other.native());
    EXPECT_THAT(MountFailure(volume_), HasSubstr("mounted in another IPC namespace"));
  });
  const int status = child.Wait();
  if (status == kNoNamespace) GTEST_SKIP() << "may not make an IPC namespace";
  EXPECT_EQ(status, 0);
}

TEST_F(Joining, AnotherVersionNamesThat) {
  for (const uint64_t segment_bytes : {kPageBytes, kCacheOffset}) {
    const Device device = Must(OpenDevice(volume_, ZoneFile::Access::kShared));
    Must(device.neighbours->Join(segment_bytes, 0));
    Must(device.neighbours->FinishJoining());
    EXPECT_THAT(MountFailure(volume_), HasSubstr("mounted by another version of ulibfs"));
  }
}

}  // namespace
}  // namespace mssdfs
