#include "tools/command.h"
#include "tools/helpers.h"
#include "tools/subcommands.h"

int main(int argc, char** argv) {
  if (const std::optional<int> status = mssdfs::RunIfHelper(argc, argv)) return *status;
  return mssdfs::Command::Main(argc, argv, [](mssdfs::Command& command) {
    mssdfs::RegisterMkfs(command);
    mssdfs::RegisterInfo(command);
    mssdfs::RegisterStats(command);
    mssdfs::RegisterFsck(command);
    mssdfs::RegisterScrub(command);
    mssdfs::RegisterUpgrade(command);
    mssdfs::RegisterGrow(command);
    mssdfs::RegisterSnapshot(command);
    mssdfs::RegisterMount(command);
    mssdfs::RegisterRun(command);
    mssdfs::RegisterServe(command);
    mssdfs::RegisterPager(command);
    mssdfs::RegisterYcsb(command);
    mssdfs::RegisterCrashtest(command);
    mssdfs::RegisterBench(command);
    mssdfs::RegisterVm(command);
    mssdfs::RegisterDoctor(command);
    mssdfs::RegisterDevices(command);
    mssdfs::RegisterAttach(command);
  });
}
