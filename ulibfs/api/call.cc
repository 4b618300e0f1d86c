#include "ulibfs/api/call.h"

#include <array>
#include <cstring>

#include "ulibfs/base/failure.h"

namespace mssdfs {
namespace {

// Failures such as ENOENT are common, so this is filled with no allocation and no formatting.
class LastError {
 public:
  void Clear() { length_ = 0; }
  void Append(const char* text, size_t most) {
    const size_t count = strnlen(text, std::min(most, text_.size() - 1 - length_));
    std::memcpy(&text_[length_], text, count);
    length_ += count;
    text_[length_] = '\0';
  }
  const char* text() const { return text_.data(); }

  static constexpr size_t kBytes = 2048;

 private:
  std::array<char, kBytes> text_;
  size_t length_;
};

thread_local LastError last_error;

}  // namespace

void Report(const CallName& call, Error error) noexcept {
  // However long the paths are, the cause fits.
  constexpr size_t kPathBytes = LastError::kBytes / 4;
  last_error.Clear();
  last_error.Append(call.name, kPathBytes);
  for (const char* path : {call.path, call.second_path}) {
    if (path == nullptr) continue;
    last_error.Append(" ", 1);
    last_error.Append(path, kPathBytes);
  }
  last_error.Append(": ", 2);
  last_error.Append(Describe(error), LastError::kBytes);
  errno = error.code;
}

}  // namespace mssdfs

const char* ulibfs_last_error() { return mssdfs::last_error.text(); }
