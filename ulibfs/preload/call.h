// An intercepted system call, and the table of who serves it.
#ifndef ULIBFS_PRELOAD_CALL_H_
#define ULIBFS_PRELOAD_CALL_H_

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <initializer_list>

#include "ulibfs/preload/cancellation.h"
#include "ulibfs/preload/kernel.h"
#include "ulibfs/preload/patch/entry.h"

namespace mssdfs::preload {

// An argument, which becomes whatever type is asked of it.
struct Argument {
  template <typename T>
  operator T() const {  // NOLINT(google-explicit-constructor)
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<T>(word);
    } else {
      return static_cast<T>(word);
    }
  }

  long word;
};

struct Call {
  Argument operator[](size_t index) const { return {words[index]}; }
  // For a handler that has more to do afterwards. Others return kToKernel.
  long AskKernel() const { return KernelWith(number, words); }
  // The same for a call that may block. See WaitInKernel.
  long AwaitKernel() const { return WaitInKernel(number, words); }

  Arguments words;
  long number;
  // MSSDFS_NOT_ASKED at first, and the failure after kToKernelWatched. 0 in a call that we made up.
  long answer = 0;
  // The end of the `syscall` instruction, if the call came through entry.S.
  const char* caller = nullptr;
};

inline constexpr long kToKernel = MSSDFS_TO_KERNEL;
// The same for clone and vfork.
inline constexpr long kToKernelInPlace = MSSDFS_TO_KERNEL_IN_PLACE;
// The same, but the handler runs again if the kernel does not find the path. Returning through
// the handler after a system call would cost a wrong prediction for each frame.
inline constexpr long kToKernelWatched = MSSDFS_TO_KERNEL_WATCHED;

// The failures of the kernel's that a link into the volume could explain.
inline bool IsNotFound(long result) {
  return result == -ENOENT || result == -ENXIO || result == -ENOTDIR;
}
// One of those that no link could explain, or 0. entry.S returns it with no second look.
extern "C" long mssdfs_final_failure;

// Reads a structure that a call passes with its size, as the kernel does. The caller's may be as
// short as the first version, or longer than ours if the rest is zero.
template <typename Structure>
long ReadExtensible(const char* given, size_t bytes, size_t first_version_bytes, Structure& read) {
  constexpr size_t kMostBytes = 4096;
  if (bytes > kMostBytes) return -E2BIG;
  if (bytes < first_version_bytes) return -EINVAL;
  if (given == nullptr) return -EFAULT;
  const size_t known = std::min(bytes, sizeof(read));
  if (std::any_of(given + known, given + bytes, [](char byte) { return byte != 0; })) return -E2BIG;
  read = {};
  std::memcpy(&read, given, known);
  return 0;
}

using Handler = long (*)(const Call& call);
// Runs only if the first argument is a descriptor of the volume. `file` is the library's for it.
using FileHandler = long (*)(const Call& call, int file);

void Serve(std::initializer_list<int> numbers, Handler handler);
void Serve(std::initializer_list<int> numbers, FileHandler handler);
// Runs `handler` only if the first argument is a descriptor of the volume's, or of our own.
void ServeSlots(std::initializer_list<int> numbers, Handler handler);
// Calls that the library itself makes go to the kernel, unless they have one of these.
void ServeLibrary(std::initializer_list<int> numbers, Handler handler,
                  uint8_t filter = MSSDFS_FILTER_ALL);

bool IsServed(unsigned number);
// For calls that have handlers. `filter` is one of entry.h's.
void SetFilter(std::initializer_list<int> numbers, uint8_t filter);
// From here on every call goes straight to the kernel.
void StopServing();

// Takes the place of __syscall_cancel_arch, as entry.S takes that of a `syscall` instruction.
long EnterCancellable(const int* cancel_flags, long number, long word0, long word1, long word2,
                      long word3, long word4, long word5);

// Each file of handlers has one of these.
void ServeAttributeCalls();
void ServeCloneCalls();
void ServeCopyCalls();
void ServeDescriptorCalls();
void ServeExecCalls();
void ServeIdentityCalls();
void ServeIoCalls();
void ServeKernelCalls();
void ServeLimitCalls();
void ServeMemoryCalls();
void ServeNameCalls();
void ServeOpenCalls();
void ServeOwnDescriptorCalls();
void ServePollCalls();
void ServeRefusedCalls();
void ServeSignalCalls();
void ServeSleepCalls();
void ServeSocketCalls();
void ServeTwoPathCalls();
void ServeWorkingDirectoryCalls();

// Files of handlers share these two. This comes before exit and exec, which end the mappings.
void SaveMappings();
// Refuses a thread its own descriptors or working directory, unless it is the only one.
long CheckUnsharing();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALL_H_
