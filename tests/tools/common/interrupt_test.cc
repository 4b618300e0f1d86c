// Ctrl-C, which a terminal sends to the whole process group, and progress, which only it is shown.
#include <pty.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <functional>
#include <sstream>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;
using testing::IsEmpty;

class CtrlC : public CommandTest {
 protected:
  CtrlC() { own_process_group_ = true; }

  bool HasAMount() const {
    const std::string mounts =
        (std::ostringstream() << std::ifstream("/proc/mounts").rdbuf()).str();
    return mounts.find(" " + fs::canonical(Path("")).string() + "/") != std::string::npos;
  }

  void ExpectNothingLeft(const std::string& arguments, const std::function<bool()>& busy,
                         int status = 128 + SIGINT) const {
    const pid_t process = Start(arguments);
    for (siginfo_t ended = {}; !busy(); usleep(1000)) {
      waitid(P_PID, process, &ended, WEXITED | WNOHANG | WNOWAIT);
      ASSERT_EQ(ended.si_pid, 0) << Finish(process).err;
    }
    kill(-process, SIGINT);
    const Outcome outcome = Finish(process);
    EXPECT_EQ(outcome.status, status) << outcome.err;
    EXPECT_NE(kill(-process, 0), 0) << "a process is left";
    EXPECT_FALSE(HasAMount());
    EXPECT_THAT(List("tmp"), IsEmpty());
  }
};

TEST_F(CtrlC, InMkfsRemovesTheImages) {
  ExpectNothingLeft("mkfs tmp/new/vol --memory-zone 512M --block-zone 1G", [&] {
    std::error_code missing;
    return fs::file_size(Path("tmp/new/vol/memory"), missing) > 0 && !missing;
  });
}

TEST_F(CtrlC, InBenchRemovesItsVolumes) {
  ExpectNothingLeft("bench io --quick --repeats 1000", [&] { return !List("tmp").empty(); });
}

TEST_F(CtrlC, InBenchAfterSomeRepeatsRemovesItsVolumes) {
  const auto later = std::chrono::steady_clock::now() + std::chrono::milliseconds(700);
  ExpectNothingLeft("bench io --quick --repeats 1000",
                    [&] { return std::chrono::steady_clock::now() > later; });
}

TEST_F(CtrlC, InBenchEndsItsServiceAndItsMount) {
  if (access("/dev/fuse", W_OK) != 0) GTEST_SKIP() << "needs /dev/fuse";
  ExpectNothingLeft("bench serve --quick --repeats 1000", [&] { return HasAMount(); });
}

TEST_F(CtrlC, InMountUnmounts) {
  if (access("/dev/fuse", W_OK) != 0) GTEST_SKIP() << "needs /dev/fuse";
  MakeVolume("vol");
  fs::create_directory(Path("dir"));
  const auto mounted = [&] { return HasAMount(); };
  ExpectNothingLeft("mount vol dir --foreground", mounted, 0);
}

TEST_F(CtrlC, AsMountLeavesItsServerEitherMountsOrLeavesNothing) {
  if (access("/dev/fuse", W_OK) != 0) GTEST_SKIP() << "needs /dev/fuse";
  MakeVolume("vol");
  fs::create_directory(Path("dir"));
  for (int round = 0; round < 8; round++) {
    const pid_t process = Start("mount vol dir");
    for (siginfo_t ended = {}; ended.si_pid == 0 && !HasAMount();) {
      waitid(P_PID, process, &ended, WEXITED | WNOHANG | WNOWAIT);
    }
    kill(-process, SIGINT);
    const int status = Finish(process).status;
    EXPECT_THAT(status, testing::AnyOf(0, 128 + SIGINT));
    const bool mounted = HasAMount();
    EXPECT_EQ(mounted, status == 0);
    if (mounted) {
      ASSERT_EQ(std::system(("fusermount3 -u '" + Path("dir") + "'").c_str()), 0);
    }
  }
}

TEST_F(CtrlC, InServeRemovesTheSocket) {
  MakeVolume("vol");
  const auto serving = [&] { return fs::exists(Path("tmp/socket")); };
  ExpectNothingLeft("serve vol --socket tmp/socket", serving, 0);
}

TEST_F(CtrlC, InRunLetsGoOfTheVolume) {
  if (!fs::exists(fs::path(Program()).parent_path() / "../lib/libulibfs-preload.so")) {
    GTEST_SKIP() << "this build has no preload";
  }
  MakeVolume("vol");
  WriteFile("script", "echo up >/mssd/file; cat /mssd/file; exec sleep 1000");
  ExpectNothingLeft("run vol -- sh script", [&] { return ReadFile("stdout") == "up\n"; });
  EXPECT_EQ(Mssdfs("fsck vol").status, 0);
}

using Progress = CommandTest;

TEST_F(Progress, IsShownOnATerminalAlone) {
  const std::string mkfs = "mkfs vol --force --memory-zone 16M --block-zone 16M";
  const Outcome piped = Mssdfs(mkfs);
  EXPECT_EQ(piped.err, "");
  EXPECT_EQ(piped.out.find_first_of("\r\033"), std::string::npos);

  for (const std::string type : {"xterm", "dumb"}) {
    int screen = -1;
    int terminal = -1;
    ASSERT_EQ(openpty(&screen, &terminal, nullptr, nullptr, nullptr), 0);
    fs::remove(Path("stderr"));
    fs::create_symlink(ttyname(terminal), Path("stderr"));
    environment_ = {"TERM=" + type};
    const pid_t process = Start(mkfs);
    fs::remove(Path("stderr"));
    EXPECT_EQ(Finish(process).status, 0);
    close(terminal);
    std::string shown;
    for (char letter = 0; read(screen, &letter, 1) == 1;) shown += letter;
    close(screen);
    if (type == "dumb") {
      EXPECT_EQ(shown, "");
    } else {
      EXPECT_THAT(shown, testing::AllOf(HasSubstr("\rwriting the images: "),
                                        testing::EndsWith("\r\033[K")));
    }
  }
}

}  // namespace
}  // namespace mssdfs
