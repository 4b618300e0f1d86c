#include "ulibfs/api/call.h"

#include <array>
#include <cstring>

#include "ulibfs/base/failure.h"

namespace mssdfs {
namespace {

thread_local std::array<char, 2048> last_error;

}  // namespace

// Failures such as ENOENT are common, so this allocates nothing and formats nothing.
void Report(const CallName& call, Error error) noexcept {
  char* end = last_error.data();
  const auto append = [&end](const char* text, size_t most) {
    end = std::copy_n(text, strnlen(text, most), end);
  };
  // However long the paths are, the cause fits.
  constexpr size_t kPathBytes = sizeof(last_error) / 4;
  append(call.name, kPathBytes);
  for (const char* path : {call.path, call.second_path}) {
    if (path == nullptr) continue;
    append(" ", 1);
    append(path, kPathBytes);
  }
  append(": ", 2);
  append(Describe(error), &last_error.back() - end);
  *end = '\0';
  errno = error.code;
}

}  // namespace mssdfs

const char* ulibfs_last_error() { return mssdfs::last_error.data(); }
