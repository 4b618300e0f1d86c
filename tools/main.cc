#include "tools/command.h"
#include "tools/subcommands.h"

int main(int argc, char** argv) {
  return mssdfs::Command::Main(argc, argv, []([[maybe_unused]] mssdfs::Command& command) {
#ifdef MSSDFS_HAVE_ULIBFS
    mssdfs::RegisterMkfs(command);
    mssdfs::RegisterInfo(command);
    mssdfs::RegisterYcsb(command);
#endif
    mssdfs::RegisterVm(command);
  });
}
