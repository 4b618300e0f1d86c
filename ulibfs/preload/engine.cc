// What libulibfs-engine.so needs in place of libfmt.so, libndctl.so and the program's allocator.
// See CMakeLists.txt.
#include <fmt/format-inl.h>
#include <fts.h>

#include <cstdlib>
#include <new>

#include "ulibfs/base/cancellation.h"

namespace fmt::detail {
template auto thousands_sep_impl<char>(locale_ref) -> thousands_sep_result<char>;
template auto decimal_point_impl<char>(locale_ref) -> char;
#if FMT_VERSION / 10000 == 10
template void vformat_to<char>(buffer<char>&, string_view, format_args, locale_ref);
#endif
}  // namespace fmt::detail

// libpmem calls ndctl to map files and to find bad blocks, and ulibfs asks it for neither.
extern "C" [[noreturn]] void mssdfs_ndctl_is_absent() { std::abort(); }

// libpmem walks sysfs as it is loaded, when other threads may be using the working directory.
extern "C" FTS* __real_fts_open(char* const*, int, int (*)(const FTSENT**, const FTSENT**));
extern "C" FTS* __wrap_fts_open(char* const* roots, int options,
                                int (*compare)(const FTSENT**, const FTSENT**)) {
  return __real_fts_open(roots, options | FTS_NOCHDIR, compare);
}

// The program's own allocator may take its locks for a fork before the library's handler runs,
// which waits for threads that allocate. The C library takes its own after every handler.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" void* __libc_memalign(size_t alignment, size_t bytes);
extern "C" void __libc_free(void* memory);
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

void* operator new(size_t bytes, std::align_val_t alignment) {
  void* const memory = __libc_memalign(static_cast<size_t>(alignment), bytes);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}
void* operator new(size_t bytes) {
  return operator new (bytes, std::align_val_t{__STDCPP_DEFAULT_NEW_ALIGNMENT__});
}
void operator delete(void* memory) noexcept { __libc_free(memory); }
void operator delete(void* memory, size_t /*bytes*/) noexcept { __libc_free(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { __libc_free(memory); }
void operator delete(void* memory, size_t /*bytes*/, std::align_val_t /*alignment*/) noexcept {
  __libc_free(memory);
}

// The preload acts on a cancellation itself, before it enters the engine.
[[gnu::constructor]] static void LeaveCancellationToPreload() {
  mssdfs::calls_are_cancellation_points = false;
}
