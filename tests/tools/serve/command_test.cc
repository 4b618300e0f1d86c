// `mssdfs serve`, and the other commands on its socket, as a user runs them.
#include <sched.h>

#include <filesystem>
#include <fstream>

#include "tests/support/random.h"
#include "tests/tools/serve/served_volume.h"

namespace mssdfs {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

// Both outputs, and then the exit status.
std::string Mssdfs(const std::string& arguments) {
  FILE* shell =
      popen(("'" + CommandPath() + "' " + arguments + " 2>&1; echo status $?").c_str(), "r");
  std::string said;
  for (int letter = 0; (letter = fgetc(shell)) != EOF;) said += static_cast<char>(letter);
  pclose(shell);
  return said;
}

TEST(ServeCommand, RefusesWhatItCannotServe) {
  const TestVolume busy(Served());
  const TestImages idle({});
  const ScratchDirectory directory;
  std::ofstream(directory.path() + "/file") << "precious";
  const std::string serve = "serve " + idle.volume_path() + " --socket ";
  const std::string fresh = directory.path() + "/socket";
  const std::pair<std::string, std::string> refusals[] = {
      {"serve " + idle.volume_path(), "give --socket PATH.*status 2"},
      {serve + fresh + " --device-ram 1K", "at least 256 KiB.*status 2"},
      {serve + fresh + " --host-cache lots", "--host-cache.*lots.*status 2"},
      {serve + fresh + " --no-capacitor", "--device sim.*status 2"},
      {serve + fresh + " --options fast=1", "unknown mount option.*status 1"},
      {serve + directory.path() + "/file", "is not a socket.*status 1"},
      {serve + fresh + "/deeper", "No such file.*status 1"},
      {serve + busy.path(), "another service listens.*status 1"},
      {"serve " + busy.service()->volume() + " --socket " + fresh, "is in use.*status 1"},
      {"fsck " + busy.path(), "stop the service.*status 8"},
  };
  for (const auto& [arguments, answer] : refusals) {
    EXPECT_THAT(Mssdfs(arguments), ContainsRegex(answer)) << arguments;
  }
  EXPECT_EQ(std::filesystem::file_size(directory.path() + "/file"), 8u);
  EXPECT_EQ(ulibfs_mount(busy.path().c_str(), "split=64K"), nullptr);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("the service's to choose"));
}

TEST(ServeCommand, HasADeviceCpuForEachCoreThatItMayUse) {
  Child confined([] {
    cpu_set_t cores;
    ASSERT_OK(sched_getaffinity(0, sizeof(cores), &cores));
    EXPECT_EQ(ServiceInfo(TestVolume(Served())).device_cpus, std::min(CPU_COUNT(&cores), 64));
    CPU_ZERO(&cores);
    CPU_SET(sched_getcpu(), &cores);
    ASSERT_OK(sched_setaffinity(0, sizeof(cores), &cores));
    EXPECT_EQ(ServiceInfo(TestVolume(Served())).device_cpus, 1u);
  });
  EXPECT_EQ(confined.Wait(), 0);
}

TEST(ServeCommand, AnswersInfoAndYcsb) {
  const TestVolume volume(Served({"--device-ram", "2M"}, {128 * kMiB}));
  volume.WriteFile("/closed", "x");
  EXPECT_THAT(Mssdfs("info " + volume.path()),
              ContainsRegex("device RAM +2 MiB, .* in use.*closed files +1 GiB.*with 1 files"));
  EXPECT_THAT(Mssdfs("info --json " + volume.path()),
              ContainsRegex("\"device_ram\": \\{\\s*\"bytes\": 2097152"));
  EXPECT_THAT(Mssdfs("ycsb " + volume.path() +
                     " --workloads a --on mssdfs --threads 2 -p recordcount=500"
                     " -p operationcount=500 --json"),
              ContainsRegex("\"workload\": \"a\".*\"errors\": 0.*status 0"));
}

// Returns what 100 strict overwrites of a page sent to the modelled flash.
uint64_t BytesSentOnSim(std::vector<std::string> options) {
  options.emplace_back("--device=sim");
  TestVolume volume(Served(options, {.split = 64 * kKiB, .mode = ULIBFS_MODE_STRICT}));
  EXPECT_STREQ(volume.Info().back_end, "sim");
  Random random;
  std::string bytes = random.Bytes(64 * kKiB + kPage);
  const int fd = volume.Open("/file");
  volume.WriteAt(fd, bytes, 0);
  const uint64_t before = ServiceInfo(volume).device_write_bytes;
  EXPECT_GE(before, bytes.size());
  for (int round = 0; round < 100; round++) {
    bytes.replace(64 * kKiB, kPage, random.Bytes(kPage));
    volume.WriteAt(fd, bytes.substr(64 * kKiB), 64 * kKiB);
  }
  const uint64_t sent = ServiceInfo(volume).device_write_bytes - before;

  volume.service()->Stop(SIGKILL);
  EXPECT_ERRNO(ulibfs_unmount(volume.Release()), ENOTCONN);
  volume.service()->Start();
  EXPECT_EQ(volume.RemountAndCheck(), "");
  EXPECT_TRUE(SameBytes(volume.ReadFile("/file"), bytes));
  return sent;
}

TEST(ServeCommand, OnSimTheCapacitorSavesTheSecondWrite) {
  constexpr uint64_t kWritten = 100 * kPage;
  EXPECT_THAT(BytesSentOnSim({}),
              testing::AllOf(testing::Ge(kWritten), testing::Lt(kWritten * 1.05)));
  EXPECT_GE(BytesSentOnSim({"--no-capacitor"}), 2 * kWritten);
}

}  // namespace
}  // namespace mssdfs
