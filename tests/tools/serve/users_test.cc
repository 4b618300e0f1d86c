// The service gives each user what the kernel's file system would, and no more.
#include <fstream>
#include <numeric>

#include "tests/support/compare/comparison.h"
#include "tests/tools/serve/served_volume.h"
#include "ulibfs/api/private.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

void ExpectSame(VolumeShape shape, const ComparisonOptions& options) {
  if (!CanCompareWithKernel()) GTEST_SKIP() << "needs root or a user namespace";
  TestVolume volume(Served({"--device-ram", "1M", "--host-cache", "4K"}, std::move(shape)));
  const ComparisonReport report = CompareWithKernel(volume, options);
  ASSERT_EQ(report.difference, "");
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
  if (options.several_users) {
    EXPECT_THAT(report.errors, testing::IsSupersetOf({EACCES, EPERM, EBADF}));
  }
}

TEST(ServedCompare, Names) { ExpectSame({64 * kMiB}, {Workload::kNames, Scaled(3000), 11}); }

TEST(ServedCompare, Data) {
  ExpectSame({128 * kMiB, 256 * kMiB, 64 * kKiB}, {Workload::kData, Scaled(1000), 12});
}

TEST(ServedCompare, StrictAndLargerThanTheMemoryZone) {
  ExpectSame({16 * kMiB, 256 * kMiB, ULIBFS_SPLIT_ADAPTIVE, ULIBFS_MODE_STRICT},
             {Workload::kBulk, Scaled(300), 13});
}

TEST(ServedCompare, RootAndOrdinaryUsers) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root";
  ExpectSame({64 * kMiB}, {.calls = Scaled(10000), .stream = 14, .several_users = true});
}

class ServedUsers : public testing::Test {
 protected:
  void SetUp() override {
    if (geteuid() != 0) GTEST_SKIP() << "needs root";
    ASSERT_OK(ulibfs_chmod(volume_, "/", 01777));
    ASSERT_TRUE(AsUser(kAlice, [&] {
      ASSERT_OK(ulibfs_mkdir(volume_, "/private", 0700));
      volume_.WriteFile("/private/readable", "secret");
      volume_.WriteFile("/diary", "secret");
      ASSERT_OK(ulibfs_chmod(volume_, "/diary", 0600));
      volume_.WriteFile("/notice", "public");
    }));
  }

  TestVolume volume_{Served()};
};

TEST_F(ServedUsers, CannotGrowTheVolumeThoughRootCan) {
  ulibfs_volume_info info{};
  ASSERT_OK(ulibfs_info(volume_, &info));
  const ulibfs_grow_options options{0, info.block_zone.bytes + kMiB, 0, {}};
  const std::string socket = volume_.service()->socket();
  EXPECT_TRUE(AsUser(kBob, [&] {
    EXPECT_EQ(ulibfs_grow(socket.c_str(), &options), -1);
    EXPECT_EQ(errno, EPERM);
  }));
  EXPECT_EQ(ulibfs_grow(socket.c_str(), &options), 1) << ulibfs_last_error();
  ASSERT_OK(ulibfs_info(volume_, &info));
  EXPECT_EQ(info.block_zone.bytes, options.block_zone_bytes);
}

TEST_F(ServedUsers, CannotReachAnothersFiles) {
  EXPECT_EQ(volume_.Stat("/diary").st_uid, kAlice);
  EXPECT_TRUE(AsUser(kBob, [&] {
    const Mount own(volume_.path());
    EXPECT_ERRNO(ulibfs_open(own, "/diary", O_RDONLY, 0), EACCES);
    EXPECT_ERRNO(ulibfs_open(own, "/private/readable", O_RDONLY, 0), EACCES);
    EXPECT_ERRNO(ulibfs_truncate(own, "/notice", 0), EACCES);
    EXPECT_ERRNO(ulibfs_unlink(own, "/diary"), EPERM);
    EXPECT_ERRNO(ulibfs_rename(own, "/diary", "/mine"), EPERM);
    EXPECT_ERRNO(ulibfs_chmod(own, "/diary", 0666), EPERM);
    EXPECT_ERRNO(ulibfs_chown(own, "/diary", kBob, kBob), EPERM);
    EXPECT_ERRNO(ulibfs_write_back(own, ULIBFS_ALL_FILES), EPERM);

    const int notice = own.Open("/notice", O_RDONLY);
    EXPECT_EQ(own.ReadAt(notice, 100, 0), "public");
    EXPECT_ERRNO(ulibfs_write(own, notice, "x", 1), EBADF);
    EXPECT_ERRNO(ulibfs_reopen(own, notice, O_RDWR), EACCES);
    char byte = 0;
    EXPECT_ERRNO(ulibfs_read(own, own.Open("/diary", O_PATH), &byte, 1), EBADF);
  }));
  EXPECT_EQ(volume_.ReadFile("/notice"), "public");
}

TEST_F(ServedUsers, CannotUseAnothersDescriptorsOrIds) {
  uint64_t hidden = 0;
  ASSERT_OK(ulibfs_identify(volume_, AT_FDCWD, "/private/readable", &hidden, nullptr));
  volume_.Open("/diary");
  EXPECT_TRUE(AsUser(kBob, [&] {
    const Mount own(volume_.path());
    char byte = 0;
    for (int fd = 0; fd < 10; fd++) EXPECT_ERRNO(ulibfs_pread(own, fd, &byte, 1, 0), EBADF);
    const ulibfs_caller alice = {kAlice, kAlice, 0, 0};
    EXPECT_ERRNO(ulibfs_act_for(own, &alice), EPERM);
    const ulibfs_caller privileged = {kBob, kAlice, 0, 1};
    ASSERT_OK(ulibfs_act_for(own, &privileged));
    EXPECT_ERRNO(ulibfs_open(own, "/diary", O_RDONLY, 0), EACCES);
    EXPECT_ERRNO(ulibfs_open_by_id(own, hidden, O_RDONLY), ESTALE);
    const request::Access by_id{Target::Inode(FileId{hidden}), R_OK};
    EXPECT_ERRNO(ulibfs_private_call(own, "access", by_id.kOp, &by_id), ESTALE);

    uint64_t id = 0;
    ASSERT_OK(ulibfs_identify(own, AT_FDCWD, "/diary", &id, nullptr));
    EXPECT_ERRNO(ulibfs_open_by_id(own, id, O_RDONLY), EACCES);
    ASSERT_OK(ulibfs_identify(own, AT_FDCWD, "/notice", &id, nullptr));
    EXPECT_EQ(own.ReadAt(ulibfs_open_by_id(own, id, O_RDONLY), 100, 0), "public");
    own.WriteFile("/bobs", "");
    EXPECT_EQ(own.Stat("/bobs").st_gid, kBob);
  }));
}

TEST_F(ServedUsers, LearnNoPrivateNameOfAFileThatTheyHaveOpen) {
  const int fd = volume_.Open("/notice", O_RDONLY);
  ASSERT_OK(ulibfs_link(volume_, "/notice", "/private/other-name"));
  ASSERT_OK(ulibfs_unlink(volume_, "/notice"));
  char path[64];
  const request::PathOf path_of{fd, {path, sizeof(path)}};
  EXPECT_GT(ulibfs_private_call(volume_, "getcwd", path_of.kOp, &path_of), 0);
  EXPECT_TRUE(AsUser(kBob, [&] {
    EXPECT_ERRNO(ulibfs_private_call(volume_, "getcwd", path_of.kOp, &path_of), ENOENT);
  }));
}

TEST_F(ServedUsers, GetTheirGroupsFromTheKernel) {
  constexpr gid_t kGroup = 61500;
  ASSERT_OK(ulibfs_chown(volume_, "/diary", kAlice, kGroup));
  ASSERT_OK(ulibfs_chmod(volume_, "/diary", 0640));
  EXPECT_TRUE(AsUser(kBob, [&] { EXPECT_ERRNO(ulibfs_access(volume_, "/diary", R_OK), EACCES); }));
  Child member([&] {
    std::vector<gid_t> many(300);
    std::iota(many.begin(), many.end(), kGroup - 299);
    Become(kBob, many);
    EXPECT_EQ(volume_.ReadFile("/diary"), "secret");
  });
  EXPECT_EQ(member.Wait(), 0);
}

TEST_F(ServedUsers, KeepTheirOpenFilesButNotTheirRightsWhenTheyChange) {
  const int diary = volume_.Open("/diary");
  Child child([&] {
    std::string maps;
    std::getline(std::ifstream("/proc/self/maps"), maps, '\0');
    EXPECT_THAT(maps, testing::Not(HasSubstr("mssdfs-ring")));
    EXPECT_EQ(volume_.ReadFile("/private/readable"), "secret");
    Become(kBob);
    ASSERT_OK(ulibfs_refresh_credentials(volume_));
    EXPECT_ERRNO(ulibfs_open(volume_, "/diary", O_RDONLY, 0), EACCES);
    EXPECT_EQ(volume_.ReadAt(diary, 100, 0), "secret");
  });
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_EQ(volume_.ReadFile("/private/readable"), "secret");
}

TEST(ServedImages, AreOpenToNoOtherUserAndNoOtherMount) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root";
  const ScratchDirectory directory;
  const std::string volume = directory.path() + "/volume";
  ulibfs_mkfs_options sizes{};
  sizes.memory_zone_bytes = 16 * kMiB;
  sizes.block_zone_bytes = kMiB;
  ASSERT_OK(ulibfs_mkfs(volume.c_str(), &sizes));
  for (const std::string& path : {directory.path(), volume}) ASSERT_OK(chmod(path.c_str(), 0755));
  const std::array images = {volume + "/memory", volume + "/block"};
  for (const std::string& image : images) ASSERT_OK(chmod(image.c_str(), 0666));
  EXPECT_TRUE(AsUser(kBob, [&] { EXPECT_GE(open(images[0].c_str(), O_RDWR), 0); }));

  const TestService service(volume, {});
  EXPECT_TRUE(AsUser(kBob, [&] {
    for (const std::string& image : images) EXPECT_ERRNO(open(image.c_str(), O_RDONLY), EACCES);
    const std::string process = "/proc/" + std::to_string(service.pid());
    EXPECT_ERRNO(open((process + "/mem").c_str(), O_RDONLY), EACCES);
    EXPECT_THAT(Mount(service.socket()).List("/"), testing::IsEmpty());
  }));
  EXPECT_EQ(ulibfs_mount(volume.c_str(), nullptr), nullptr);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("give its socket"));
}

}  // namespace
}  // namespace mssdfs
