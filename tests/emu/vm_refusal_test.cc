// What `mssdfs vm` refuses before it boots anything.
#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/file.h>

#include <filesystem>
#include <vector>

#include "tests/emu/vm_run.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;

void ExpectRefusal(std::vector<std::string> arguments, int status, const std::string& cause,
                   const VmOptions& options = {}) {
  arguments.insert(arguments.end(), {"--", "true"});
  const VmResult result = RunVm(arguments, options);
  EXPECT_TRUE(Exited(result, status));
  EXPECT_EQ(result.output, "");
  EXPECT_THAT(result.errors, testing::HasSubstr(cause));
}

TEST(VmRefuses, BadFlags) {
  ExpectRefusal({"--kernel", "5.10"}, 2, "6.1 or 6.12");
  ExpectRefusal({"--network"}, 2, "unknown option '--network'");
  ExpectRefusal({"--ram", "lots"}, 2, "--ram");
  ExpectRefusal({"--ram", "1M"}, 2, "too small");
  ExpectRefusal({"--memory-zone", "8M"}, 2, "too small");
  ExpectRefusal({"volume", "--block-zone", "1G"}, 2, "exclude VOL");
  ExpectRefusal({"--persistence-domain", "battery"}, 2, "not 'battery'");
  ExpectRefusal({"--cxl", "--accel", "kvm"}, 2, "--cxl excludes --accel kvm");
  ExpectRefusal({"--cxl", "--persistence-domain", "cpu_cache"}, 2, "--cxl excludes");
}

TEST(VmRefuses, AnImageThatNoCxlDeviceCouldHold) {
  const ImageVolume volume;
  ExpectRefusal({volume.path(), "--cxl"}, 1,
                "mssdfs grow " + volume.path() + " --memory-zone 254M");
}

TEST(VmRefuses, AVolumeInUse) {
  const ImageVolume volume;
  for (const std::string& path : {volume.memory(), volume.block()}) {
    const int fd = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    ASSERT_EQ(flock(fd, LOCK_SH), 0);
    ExpectRefusal({volume.path()}, 1, path + ": the volume is in use");
    close(fd);
  }
}

TEST(VmRefuses, WhatIsNotAVolume) {
  const ImageVolume volume;
  ExpectRefusal({volume.path() + "/missing"}, 1, "No such file or directory");
  ExpectRefusal({volume.memory()}, 1, "Not a directory");
  fs::resize_file(volume.block(), 1000);
  ExpectRefusal({volume.path()}, 1, volume.block() + ": it has 1000 bytes");
  fs::resize_file(volume.memory(), 16 << 20);
  ExpectRefusal({volume.path()}, 1, volume.memory() + ": it has 16777216 bytes");
  fs::remove(volume.block());
  ExpectRefusal({volume.path()}, 1, volume.block() + ": No such file or directory");
}

TEST(VmRefuses, ToOverwriteTheStartOfAForeignFile) {
  const ImageVolume volume;
  const std::string foreign(18 << 20, 'x');
  WriteWholeFile(volume.memory(), foreign);
  ExpectRefusal({volume.path()}, 1, "its first 2 MiB");
  EXPECT_TRUE(ReadWholeFile(volume.memory()) == foreign);
}

TEST(VmRefuses, ToStartWithoutTheGuestsFiles) {
  const ScratchDirectory prefix;
  const std::string program = prefix.path() + "/bin/mssdfs";
  fs::create_directory(prefix.path() + "/bin");
  fs::copy_file(BuiltProgram("mssdfs"), program);
  ExpectRefusal({}, 1, "run 'make'", {.program = program});
}

}  // namespace
}  // namespace mssdfs
