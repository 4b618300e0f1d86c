#ifndef ULIBFS_PRELOAD_PATCH_CANCELLABLE_FUNCTION_H_
#define ULIBFS_PRELOAD_PATCH_CANCELLABLE_FUNCTION_H_

#include "ulibfs/preload/patch/plan.h"

namespace mssdfs::preload {

// glibc 2.41's __syscall_cancel_arch is written in assembly, so every build has the same bytes.
struct CancellableFunction {
  static constexpr std::string_view kIdleLoad = "\x8b\x07";      // mov (%rdi), %eax
  static constexpr std::string_view kTest = "\xf6\x07\x08";      // testb $CANCELED, (%rdi)
  static constexpr std::string_view kBranch = "\x0f\x85";        // jne, and a distance
  static constexpr std::string_view kIdleMove = "\x49\x89\xfb";  // mov %rdi, %r11
  // It moves the arguments to the kernel's registers, calls, and returns.
  static constexpr std::string_view kRest =
      "\x48\x89\xf0\x48\x89\xd7\x48\x89\xce\x4c\x89\xc2\x4d\x89\xca\x4c\x8b\x44\x24\x08"
      "\x4c\x8b\x4c\x24\x10\x4c\x89\x5c\x24\x08\x0f\x05\xc3";
  static constexpr size_t kTestAt = kIdleLoad.size();
  static constexpr size_t kBranchAt = kTestAt + kTest.size();
  static constexpr size_t kIdleMoveAt = kBranchAt + kBranch.size() + sizeof(int32_t);
  static constexpr size_t kRestAt = kIdleMoveAt + kIdleMove.size();
  static constexpr size_t kSyscallAt = kRestAt + kRest.rfind(kSyscallBytes);
  static_assert(kIdleLoad.size() + kIdleMove.size() == kJumpBytes);

  static bool Starts(std::string_view code) {
    return code.size() >= kRestAt && code.starts_with(kIdleLoad) &&
           code.substr(kTestAt).starts_with(kTest) && code.substr(kBranchAt).starts_with(kBranch) &&
           code.substr(kIdleMoveAt).starts_with(kIdleMove) &&
           code.substr(kRestAt).starts_with(kRest);
  }
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_CANCELLABLE_FUNCTION_H_
