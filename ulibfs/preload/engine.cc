// What libulibfs-engine.so needs in place of libfmt.so and libndctl.so. See CMakeLists.txt.
#include <fmt/format-inl.h>
#include <fts.h>

#include <cstdlib>

namespace fmt::detail {
template auto thousands_sep_impl<char>(locale_ref) -> thousands_sep_result<char>;
template auto decimal_point_impl<char>(locale_ref) -> char;
}  // namespace fmt::detail

// libpmem calls ndctl to map files and to find bad blocks, and ulibfs asks it for neither.
extern "C" [[noreturn]] void mssdfs_ndctl_is_absent() { std::abort(); }

// libpmem walks sysfs as it is loaded, when other threads may be using the working directory.
extern "C" FTS* __real_fts_open(char* const*, int, int (*)(const FTSENT**, const FTSENT**));
extern "C" FTS* __wrap_fts_open(char* const* roots, int options,
                                int (*compare)(const FTSENT**, const FTSENT**)) {
  return __real_fts_open(roots, options | FTS_NOCHDIR, compare);
}
