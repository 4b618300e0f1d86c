#ifndef MSSDFS_TOOLS_VM_TERMINAL_H_
#define MSSDFS_TOOLS_VM_TERMINAL_H_

#include <optional>

#include "emu/guest/job.h"

namespace mssdfs {

// False for a background job on a terminal, which a read would stop.
bool MayReadInput();

// Describes the terminal, if this process is in the foreground with its input and output on one.
std::optional<job::Terminal> FindTerminal();

// Passes every key, Ctrl-C too, to the guest's terminal untouched.
void MakeTerminalRaw();
// Undoes that, if it was done. Safe in a signal handler.
void RestoreTerminal();

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_TERMINAL_H_
