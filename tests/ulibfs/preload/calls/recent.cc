#include <linux/openat2.h>
#include <sys/xattr.h>

#include "tests/ulibfs/preload/calls/calls.h"
#include "ulibfs/preload/call_numbers.h"

namespace mssdfs {
namespace {

struct AttributeValue {
  char* bytes;
  uint32_t size;
  uint32_t flags;
};

TEST(RecentCalls, UseExtendedAttributesAtADirectory) {
  using preload::kGetxattrat, preload::kListxattrat, preload::kRemovexattrat, preload::kSetxattrat;
  if (ErrnoOf(syscall(kListxattrat, AT_FDCWD, "/", 0, nullptr, 0)) == ENOSYS) {
    GTEST_SKIP() << "it needs Linux 6.13";
  }
  const int fd = Create("labelled");
  const int here = open(".", O_PATH);
  ASSERT_EQ(symlink("labelled", "to labelled"), 0);
  char text[32] = "red";
  AttributeValue value = {text, 3, XATTR_CREATE};
  const auto set = [&] {
    return syscall(kSetxattrat, here, "to labelled", 0, "user.colour", &value, sizeof(value));
  };
  ASSERT_EQ(set(), 0) << errno;
  EXPECT_EQ(ErrnoOf(set()), EEXIST);

  const auto get = [&](int dirfd, const char* path, int flags, size_t size = sizeof(value)) {
    return syscall(kGetxattrat, dirfd, path, flags, "user.colour", &value, size);
  };
  EXPECT_EQ(ErrnoOf(get(here, "labelled", 0)), EINVAL);
  value = {text + 3, 8, 0};
  EXPECT_EQ(get(AT_FDCWD, "labelled", 0), 3);
  EXPECT_STREQ(text, "redred");
  EXPECT_EQ(get(fd, "", AT_EMPTY_PATH), 3);
  EXPECT_EQ(get(fd, nullptr, AT_EMPTY_PATH), 3);
  EXPECT_EQ(ErrnoOf(get(here, "to labelled", AT_SYMLINK_NOFOLLOW)), ENODATA);
  EXPECT_EQ(ErrnoOf(get(here, "absent", 0)), ENOENT);
  EXPECT_EQ(ErrnoOf(get(here, "labelled", AT_REMOVEDIR)), EINVAL);
  EXPECT_EQ(ErrnoOf(get(here, "labelled", 0, 8)), EINVAL);

  EXPECT_EQ(syscall(kListxattrat, here, "labelled", 0, text, sizeof(text)), sizeof("user.colour"));
  EXPECT_STREQ(text, "user.colour");
  EXPECT_EQ(syscall(kRemovexattrat, here, "labelled", 0, "user.colour"), 0);
  EXPECT_EQ(syscall(kListxattrat, fd, "", AT_EMPTY_PATH, nullptr, 0), 0);
}

TEST(RecentCalls, ChangeAModeWithFlags) {
  const int fd = Create("moded");
  const long changed = syscall(preload::kFchmodat2, fd, "", 0604, AT_EMPTY_PATH);
  if (ErrnoOf(changed) == ENOSYS) GTEST_SKIP() << "it needs Linux 6.6";
  EXPECT_EQ(std::filesystem::status("moded").permissions(), std::filesystem::perms{0604});
}

TEST(RecentCalls, CreateThroughALinkOnAnotherFileSystem) {
  const OtherDirectory other;
  std::filesystem::create_symlink(std::filesystem::absolute("made from afar"), other / "link");
  const open_how how = {O_WRONLY | O_CREAT, 0600, 0};
  const long fd = syscall(SYS_openat2, AT_FDCWD, (other / "link").c_str(), &how, sizeof(how));
  EXPECT_EQ(write(static_cast<int>(fd), "here", 4), 4);
  EXPECT_EQ(Contents("made from afar"), "here");
}

}  // namespace
}  // namespace mssdfs
