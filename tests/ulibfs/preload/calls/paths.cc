#include <dirent.h>
#include <fts.h>
#include <ftw.h>
#include <glob.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <filesystem>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

TEST(Paths, AreWalkedByTheCLibrary) {
  constexpr int kFiles = 1500;  // more than one buffer of entries
  std::filesystem::create_directories("tree/leaves");
  for (int i = 0; i < kFiles; i++) {
    char name[] = "tree/leaves/XXXXXX";
    ASSERT_EQ(close(mkstemp(name)), 0);
  }
  glob_t matches{};
  EXPECT_EQ(glob("t*e/*/*", 0, nullptr, &matches), 0);
  EXPECT_EQ(matches.gl_pathc, kFiles);
  dirent** entries = nullptr;
  EXPECT_EQ(scandir("tree/leaves", &entries, nullptr, alphasort), kFiles + 2);

  char root[] = "tree";
  char* roots[] = {root, nullptr};
  FTS* walk = fts_open(roots, FTS_PHYSICAL, nullptr);
  int files = 0;
  while (const FTSENT* entry = fts_read(walk)) files += entry->fts_info == FTS_F;
  fts_close(walk);
  EXPECT_EQ(files, kFiles);

  const auto erase = [](const char* path, const struct stat*, int, FTW*) { return remove(path); };
  EXPECT_EQ(nftw("tree", erase, 4, FTW_DEPTH | FTW_PHYS), 0);
  EXPECT_EQ(ErrnoOf(access("tree", F_OK)), ENOENT);
}

TEST(Paths, NameANamelessFileThroughProc) {
  const int fd = open(".", O_TMPFILE | O_WRONLY, 0600);
  ASSERT_EQ(write(fd, "named", 5), 5);
  const std::string link = "/proc/self/fd/" + std::to_string(fd);
  EXPECT_EQ(truncate(link.c_str(), 4), 0);
  EXPECT_EQ(linkat(AT_FDCWD, link.c_str(), AT_FDCWD, "named", AT_SYMLINK_FOLLOW), 0);
  EXPECT_EQ(Contents("named"), "name");
  EXPECT_EQ(truncate("named", 1), 0);
  EXPECT_EQ(fchmodat(AT_FDCWD, "named", 0640, AT_SYMLINK_NOFOLLOW), 0);
  struct statx status = {};
  EXPECT_EQ(statx(fd, "", AT_EMPTY_PATH, STATX_BASIC_STATS, &status), 0);
  EXPECT_EQ(status.stx_mode, S_IFREG | 0640);
  EXPECT_EQ(status.stx_size, 1);
}

TEST(Paths, NameSockets) {
  const sockaddr_un address = {AF_UNIX, "socket"};
  const auto* name = reinterpret_cast<const sockaddr*>(&address);
  const int server = socket(AF_UNIX, SOCK_STREAM, 0);
  const int client = socket(AF_UNIX, SOCK_STREAM, 0);
  EXPECT_EQ(ErrnoOf(connect(client, name, sizeof(address))), ENOENT);
  ASSERT_EQ(bind(server, name, sizeof(address)), 0);
  EXPECT_EQ(ErrnoOf(bind(client, name, sizeof(address))), EADDRINUSE);
  ASSERT_EQ(listen(server, 1), 0);
  EXPECT_EQ(connect(client, name, sizeof(address)), 0);
  EXPECT_TRUE(std::filesystem::is_socket("socket"));
  EXPECT_EQ(unlink("socket"), 0);
}

TEST(Paths, NameWhereDatagramsGo) {
  sockaddr_un address = {AF_UNIX, "mailbox"};
  const auto* name = reinterpret_cast<const sockaddr*>(&address);
  const int receiver = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0);
  const int sender = socket(AF_UNIX, SOCK_DGRAM, 0);
  ASSERT_EQ(bind(receiver, name, sizeof(address)), 0);
  char byte = 'x';
  iovec part = {&byte, 1};
  const msghdr message = {&address, sizeof(address), &part, 1, nullptr, 0, 0};
  mmsghdr messages[] = {{message, 0}, {message, 0}};
  EXPECT_EQ(sendto(sender, &byte, 1, 0, name, sizeof(address)), 1);
  EXPECT_EQ(sendmsg(sender, &message, 0), 1);
  EXPECT_EQ(sendmmsg(sender, messages, 2, 0), 2);
  EXPECT_EQ(messages[1].msg_len, 1);
  int received = 0;
  while (recv(receiver, &byte, 1, 0) == 1) received++;
  EXPECT_EQ(received, 4);
  EXPECT_EQ(unlink("mailbox"), 0);
}

}  // namespace
}  // namespace mssdfs
