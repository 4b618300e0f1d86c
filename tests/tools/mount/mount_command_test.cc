#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>

#include "tests/support/child.h"
#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

class MountCommand : public CommandTest {
 protected:
  void SetUp() override {
    MakeVolume("vol,1");
    std::filesystem::create_directory(Path("dir"));
  }
  void TearDown() override { Unmount(); }

  int Unmount() const {
    return Child([&] { execlp("fusermount3", "fusermount3", "-qu", Path("dir").c_str(), nullptr); })
        .Wait();
  }
  // Returns once the server answers.
  pid_t StartServer() const {
    const pid_t server = Start("mount vol,1 dir --foreground");
    struct stat status = {};
    while (stat(Path("dir").c_str(), &status) == 0 && status.st_ino != 1 &&
           waitpid(server, nullptr, WNOHANG) == 0) {
      usleep(1000);
    }
    return server;
  }
};

TEST_F(MountCommand, RefusesBadInputAndSaysWhy) {
  WriteFile("file", "");
  ExpectRefusal("mount vol,1", 2, "DIR");
  ExpectRefusal("mount vol,1 missing", 1, "missing: .*make the directory");
  ExpectRefusal("mount vol,1 file", 1, "file: not a directory");
  ExpectRefusal("mount vol,1 vol,1", 1, "would hide");
  ExpectRefusal("mount vol,1 .", 1, "would hide");
  ExpectRefusal("mount missing dir", 1, "missing");
  ExpectRefusal("mount tmp dir", 1, "tmp");
}

TEST_F(MountCommand, ReturnsOnceMountedAndLetsGoAtUnmount) {
  if (access("/dev/fuse", W_OK) != 0) GTEST_SKIP() << "needs /dev/fuse";
  const Outcome mounted = Mssdfs("mount vol,1 dir");
  ASSERT_EQ(mounted.status, 0) << mounted.err;
  WriteFile("dir/file", "bytes");
  ASSERT_EQ(Unmount(), 0);
  EXPECT_EQ(Mssdfs("fsck vol,1").status, 0);
  EXPECT_THAT(List("dir"), testing::IsEmpty());
  ASSERT_EQ(Mssdfs("mount vol,1 dir").status, 0);
  EXPECT_EQ(ReadFile("dir/file"), "bytes");
}

TEST_F(MountCommand, UnmountsAtSigtermAndLosesNothingToSigkill) {
  if (access("/dev/fuse", W_OK) != 0) GTEST_SKIP() << "needs /dev/fuse";
  pid_t server = StartServer();
  WriteFile("dir/file", "bytes");
  kill(server, SIGKILL);
  Finish(server);
  ExpectRefusal("mount vol,1 dir", 1, "has died: run `fusermount3 -u dir`");
  ASSERT_EQ(Unmount(), 0);

  server = StartServer();
  EXPECT_EQ(ReadFile("dir/file"), "bytes");
  kill(server, SIGTERM);
  EXPECT_EQ(Finish(server).status, 0);
  EXPECT_THAT(List("dir"), testing::IsEmpty());
}

}  // namespace
}  // namespace mssdfs
