// What the commands say of a machine that lacks something.
#include <sys/stat.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "tests/support/child.h"
#include "tests/support/forbid.h"
#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using nlohmann::json;
using testing::ContainsRegex;
using testing::HasSubstr;

class Doctor : public CommandTest {
 protected:
  json Findings(int status = 0) const {
    const Outcome outcome = Mssdfs("doctor --json");
    EXPECT_EQ(outcome.status, status) << outcome.err;
    EXPECT_THAT(List("tmp"), testing::IsEmpty());
    return json::parse(outcome.out);
  }
};

using DeviceCommands = CommandTest;
using OrdinaryUser = CommandTest;

TEST_F(Doctor, AgreesWithWhatAVolumeAndAMountMeet) {
  const json findings = Findings();
  for (const char* key : {"io_uring", "o_direct", "huge_pages", "fuse", "kvm", "module"}) {
    EXPECT_TRUE(findings.at(key).at("works").is_boolean()) << key;
    EXPECT_THAT(Mssdfs("doctor").out, HasSubstr(findings.at(key).at("effect").get<std::string>()));
  }
  MakeVolume("vol");
  const json fallbacks = json::parse(Mssdfs("info vol --json").out).at("fallbacks");
  if (findings["io_uring"]["works"] && findings["o_direct"]["works"]) {
    EXPECT_EQ(fallbacks, json::array());
  }
  std::filesystem::create_directory(Path("dir"));
  const bool mounted = Mssdfs("mount vol dir").status == 0;
  EXPECT_EQ(findings["fuse"]["works"], mounted);
  if (mounted) {
    EXPECT_EQ(std::system(("fusermount3 -u '" + Path("dir") + "'").c_str()), 0);
  }
  ExpectRefusal("doctor missing", 1, "missing.*No such file");
}

TEST_F(Doctor, FindsWhatASandboxForbids) {
  Child child([&] {
    for (const int call : {SYS_io_uring_setup, SYS_mount, SYS_shmget}) Forbid(call);
    ForbidDirectIo();
    const json findings = Findings(1);
    for (const char* key : {"io_uring", "o_direct", "fuse", "shared_memory"}) {
      EXPECT_EQ(findings.at(key).at("works"), false) << key;
    }
    EXPECT_THAT(findings["io_uring"]["effect"].get<std::string>(), HasSubstr("one at a time"));
  });
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(Doctor, OutlivesASandboxThatKills) {
  Child child([&] {
    Forbid(SYS_io_uring_setup, SECCOMP_RET_KILL_PROCESS);
    EXPECT_THAT(Findings()["io_uring"]["detail"].get<std::string>(), HasSubstr("ULIBFS_IO_URING"));
  });
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(Doctor, IsNamedByTheCommandsThatFallBack) {
  MakeVolume("vol", "--split 4K");
  Child child([&] {
    Forbid(SYS_io_uring_setup);
    EXPECT_THAT(Mssdfs("info vol").out, ContainsRegex("fallback +no io_uring"));
    EXPECT_EQ(json::parse(Mssdfs("info vol --json").out).at("fallbacks").at(0), "no_io_uring");
    const Outcome outcome = Mssdfs("ycsb vol --workloads c -p recordcount=50 -p operationcount=50");
    EXPECT_EQ(outcome.status, 0);
    EXPECT_THAT(outcome.err, ContainsRegex("note: no io_uring.*mssdfs doctor"));
  });
  EXPECT_EQ(child.Wait(), 0);
}

// On the host nothing is attached or formatted: tests/emu/devices does that.
TEST_F(DeviceCommands, ListAndRefuseWhatIsNoDevice) {
  const json lists = json::parse(Mssdfs("devices --json").out);
  EXPECT_TRUE(lists.at("memory").is_array());
  EXPECT_TRUE(lists.at("block").is_array());
  WriteFile("file", "");
  ExpectRefusal("attach file", 2, "BLOCK");
  ExpectRefusal("attach missing file", 1, "missing: No such file.*mssdfs devices");
  ExpectRefusal("attach file file", 1, "file: not a block device");
}

TEST_F(OrdinaryUser, NeedsNoRoot) {
  std::filesystem::permissions(Path(""), std::filesystem::perms::all);
  std::filesystem::permissions(Path("tmp"), std::filesystem::perms::all);
  const auto may_run = [&] {
    BecomeOrdinaryUser();
    _exit(access(Program(), X_OK) == 0 && access(Path("tmp").c_str(), W_OK) == 0 ? 0 : 1);
  };
  if (Child(may_run).Wait() != 0) GTEST_SKIP() << "only root can reach the build or TMPDIR";
  Child child([&] {
    BecomeOrdinaryUser();
    for (const char* arguments :
         {"mkfs vol --memory-zone 16M --block-zone 1M", "info vol", "fsck vol", "doctor", "devices",
          "ycsb --workloads a -p recordcount=50 -p operationcount=50",
          "crashtest --replay sync-pairs-1-1"}) {
      const Outcome outcome = Mssdfs(arguments);
      EXPECT_EQ(outcome.status, 0) << arguments << ": " << outcome.err;
    }
  });
  EXPECT_EQ(child.Wait(), 0);
}

}  // namespace
}  // namespace mssdfs
