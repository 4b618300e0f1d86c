#ifndef MSSDFS_TOOLS_VM_RELAY_H_
#define MSSDFS_TOOLS_VM_RELAY_H_

#include <optional>

namespace mssdfs {

// Waits for the agent at the other end of `channel`. Returns false if the guest dies or hangs.
bool AwaitBoot(int channel, int seconds);

// Joins this process's standard streams to the command's until it ends. Returns its exit status,
// or nothing if the guest died first.
std::optional<int> RelayStreams(int channel, bool on_terminal);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_RELAY_H_
