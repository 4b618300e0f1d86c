#include <climits>
#include <vector>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

// A path in some directory, and what Linux says of it before it compares the file systems.
struct Fault {
  std::string name;
  int in_rename;
  int as_link_source;
  int as_new_link;
};

class TwoPaths : public testing::Test {
 protected:
  void SetUp() override {
    mkdir("near", 0700);
    struct stat near = {};
    struct stat far = {};
    ASSERT_EQ(stat("near", &near) | stat((other_ / "").c_str(), &far), 0);
    if (near.st_dev == far.st_dev) GTEST_SKIP() << "it needs a second file system";
    for (const std::string& side : sides_) {
      close(Create((side + "file").c_str()));
      std::error_code exists;
      std::filesystem::create_symlink("loop", side + "loop", exists);
      std::filesystem::create_symlink("absent", side + "dangling", exists);
    }
  }

  const OtherDirectory other_;
  const std::array<std::string, 2> sides_ = {"near/", other_ / ""};
};

TEST_F(TwoPaths, HaveTheirFaultsReportedBeforeExdev) {
  const std::vector<Fault> faults = {
      {std::string(PATH_MAX, '/') + "file", ENAMETOOLONG, ENAMETOOLONG, ENAMETOOLONG},
      {std::string(NAME_MAX + 1, 'n'), EXDEV, ENAMETOOLONG, ENAMETOOLONG},
      {std::string(NAME_MAX + 1, 'n') + "/x", ENAMETOOLONG, ENAMETOOLONG, ENAMETOOLONG},
      {"absent", EXDEV, ENOENT, EXDEV},
      {"absent/", EXDEV, ENOENT, ENOENT},
      {"absent/x", ENOENT, ENOENT, ENOENT},
      {"file", EXDEV, EXDEV, EEXIST},
      {"file/", EXDEV, ENOTDIR, EEXIST},
      {"file/x", ENOTDIR, ENOTDIR, ENOTDIR},
      {"loop", EXDEV, EXDEV, EEXIST},
      {"loop/x", ELOOP, ELOOP, ELOOP},
      {"dangling", EXDEV, EXDEV, EEXIST},
      {".", EXDEV, EXDEV, EEXIST},
  };
  for (const size_t side : {0, 1}) {
    const std::string file = sides_[1 - side] + "file";
    const std::string unused = sides_[1 - side] + "unused";
    for (const Fault& fault : faults) {
      const std::string path = sides_[side] + fault.name;
      SCOPED_TRACE(path.substr(0, 60));
      EXPECT_EQ(ErrnoOf(rename(path.c_str(), unused.c_str())), fault.in_rename);
      EXPECT_EQ(ErrnoOf(rename(file.c_str(), path.c_str())), fault.in_rename);
      EXPECT_EQ(ErrnoOf(link(path.c_str(), unused.c_str())), fault.as_link_source);
      EXPECT_EQ(ErrnoOf(link(file.c_str(), path.c_str())), fault.as_new_link);
    }
  }
}

TEST_F(TwoPaths, HaveBadArgumentsReportedInOrder) {
  const std::string too_long(PATH_MAX, '/');
  for (const size_t side : {0, 1}) {
    const std::string from = sides_[side] + "file";
    const std::string to = sides_[1 - side] + "unused";
    const auto rename_with = [&](unsigned flags) {
      return ErrnoOf(renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), flags));
    };
    EXPECT_EQ(rename_with(RENAME_NOREPLACE), EXDEV);
    EXPECT_EQ(rename_with(RENAME_NOREPLACE | RENAME_EXCHANGE), EINVAL);
    EXPECT_EQ(ErrnoOf(linkat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), 1)), EINVAL);
    EXPECT_EQ(ErrnoOf(renameat(AT_FDCWD, from.c_str(), -1, "x")), EBADF);
    EXPECT_EQ(ErrnoOf(linkat(-1, "x", AT_FDCWD, to.c_str(), 0)), EBADF);
    EXPECT_EQ(ErrnoOf(rename("", to.c_str())), ENOENT);
    EXPECT_EQ(ErrnoOf(link(from.c_str(), "")), ENOENT);
    EXPECT_EQ(ErrnoOf(rename((from + "/x").c_str(), too_long.c_str())), ENOTDIR);
    EXPECT_EQ(ErrnoOf(link(too_long.c_str(), (to + "/x").c_str())), ENAMETOOLONG);
  }
}

}  // namespace
}  // namespace mssdfs
