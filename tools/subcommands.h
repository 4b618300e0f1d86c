#ifndef MSSDFS_TOOLS_SUBCOMMANDS_H_
#define MSSDFS_TOOLS_SUBCOMMANDS_H_

#include "tools/command.h"

namespace mssdfs {

// Each adds one subcommand, with its arguments and its action, to `mssdfs`.
void RegisterMkfs(Command& mssdfs);
void RegisterYcsb(Command& mssdfs);
void RegisterBench(Command& mssdfs);
void RegisterInfo(Command& mssdfs);
void RegisterStats(Command& mssdfs);
void RegisterUpgrade(Command& mssdfs);
void RegisterGrow(Command& mssdfs);
void RegisterSnapshot(Command& mssdfs);
void RegisterFsck(Command& mssdfs);
void RegisterScrub(Command& mssdfs);
void RegisterMount(Command& mssdfs);
void RegisterRun(Command& mssdfs);
void RegisterPager(Command& mssdfs);
void RegisterServe(Command& mssdfs);
void RegisterCrashtest(Command& mssdfs);
void RegisterVm(Command& mssdfs);
void RegisterDoctor(Command& mssdfs);
void RegisterDevices(Command& mssdfs);
void RegisterAttach(Command& mssdfs);  // and detach

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_SUBCOMMANDS_H_
