// A handler of SIGSEGV that makes a probe fail, and otherwise does what the program has asked for.
//
// A probe still ends the process if its thread has the signal blocked. So it does if the program
// ignores the signal, which is left to the kernel because only that outlasts an exec.
#ifndef ULIBFS_PRELOAD_POINTERS_FAULTS_H_
#define ULIBFS_PRELOAD_POINTERS_FAULTS_H_

#include "ulibfs/preload/process/signal_action.h"

namespace mssdfs::preload {

// It lasts until exec.
void CatchFaults();
// rt_sigaction for SIGSEGV, with the handler hidden.
long ChangeFaultAction(const Action* wanted, Action* old);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_POINTERS_FAULTS_H_
