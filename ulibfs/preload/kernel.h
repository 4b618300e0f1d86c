// System calls that are not intercepted. Like everything here, they return minus the errno.
#ifndef ULIBFS_PRELOAD_KERNEL_H_
#define ULIBFS_PRELOAD_KERNEL_H_

#include <sys/syscall.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <type_traits>

namespace mssdfs::preload {

using Arguments = std::array<long, 6>;

template <typename T>
long Word(T value) {
  if constexpr (std::is_pointer_v<T> || std::is_null_pointer_v<T>) {
    return reinterpret_cast<long>(value);
  } else {
    return static_cast<long>(value);
  }
}

inline long KernelWith(long number, const Arguments& words) {
  long result = number;
  asm volatile("mov %4, %%r10; mov %5, %%r8; mov %6, %%r9; syscall"
               : "+a"(result)
               : "D"(words[0]), "S"(words[1]), "d"(words[2]), "rmn"(words[3]), "rmn"(words[4]),
                 "rmn"(words[5])
               : "rcx", "r8", "r9", "r10", "r11", "memory");
  return result;
}

template <typename... Values>
long Kernel(long number, Values... values) {
  return KernelWith(number, {Word(values)...});
}

}  // namespace mssdfs::preload

// The value of a call, or a return of its failure from the enclosing function.
#define OR_FAIL(...)                               \
  ({                                               \
    const long or_fail_result = (__VA_ARGS__);     \
    if (or_fail_result < 0) return or_fail_result; \
    or_fail_result;                                \
  })

#endif  // ULIBFS_PRELOAD_KERNEL_H_
