// Strings and arrays with no heap, since a system call may come from malloc or a signal handler.
#ifndef ULIBFS_PRELOAD_TEXT_H_
#define ULIBFS_PRELOAD_TEXT_H_

#include <sys/mman.h>

#include <algorithm>
#include <charconv>
#include <climits>
#include <cstring>
#include <string_view>

#include "ulibfs/preload/kernel.h"

namespace mssdfs::preload {

// What does not fit is dropped, and noted.
template <size_t kBytes>
class Text {
 public:
  Text() { bytes_[0] = '\0'; }
  template <typename... Parts>
  explicit Text(const Parts&... parts) : Text() {
    Append(parts...);
  }

  template <typename... Parts>
  void Append(const Parts&... parts) {
    (AppendOne(parts), ...);
  }
  // The first part may lie within this text.
  template <typename... Parts>
  void Assign(const Parts&... parts) {
    size_ = 0;
    Append(parts...);
  }
  // Also after writing to data().
  void Resize(size_t size) { bytes_[size_ = size] = '\0'; }

  static constexpr size_t capacity() { return kBytes - 1; }
  char* data() { return bytes_; }
  const char* c_str() const { return bytes_; }
  size_t size() const { return size_; }
  bool overflowed() const { return overflowed_; }
  std::string_view view() const { return {bytes_, size_}; }

 private:
  void AppendOne(std::string_view part) {
    const size_t count = std::min(part.size(), capacity() - size_);
    overflowed_ |= count < part.size();
    if (count != 0) std::memmove(bytes_ + size_, part.data(), count);
    Resize(size_ + count);
  }
  void AppendOne(long number) {
    char digits[24];
    AppendOne({digits, std::to_chars(digits, std::end(digits), number).ptr});
  }

  char bytes_[kBytes];
  size_t size_ = 0;
  bool overflowed_ = false;
};

using PathText = Text<PATH_MAX>;
using ShortText = Text<128>;

// Zeroed pages, for what is too large for a thread's stack.
template <typename T>
class Scratch {
 public:
  explicit Scratch(size_t count = 1)
      : bytes_(std::max<size_t>(count, 1) * sizeof(T)),
        address_(Kernel(SYS_mmap, 0, bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
                        -1, 0)) {}
  Scratch(const Scratch&) = delete;
  ~Scratch() {
    if (ok()) Kernel(SYS_munmap, address_, bytes_);
  }

  bool ok() const { return address_ > 0; }
  T* get() const { return reinterpret_cast<T*>(address_); }
  T* operator->() const { return get(); }
  T& operator[](size_t index) const { return get()[index]; }

 private:
  const size_t bytes_;
  const long address_;
};

// Removes and returns what comes before the first of `separators`, which stays.
inline std::string_view TakeUntil(std::string_view& text, std::string_view separators) {
  const std::string_view taken(text.data(), std::min(text.find_first_of(separators), text.size()));
  text.remove_prefix(taken.size());
  return taken;
}

inline void Skip(std::string_view& text, std::string_view characters) {
  text.remove_prefix(std::min(text.find_first_not_of(characters), text.size()));
}

inline bool TakePrefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

// -1 if no number comes first.
inline long TakeNumber(std::string_view& text) {
  long number = -1;
  text.remove_prefix(std::from_chars(text.begin(), text.end(), number).ptr - text.begin());
  return number;
}

template <size_t kBytes>
long ReadHostLink(const char* path, Text<kBytes>& target) {
  target.Resize(OR_FAIL(Kernel(SYS_readlink, path, target.data(), target.capacity())));
  return 0;
}

template <typename... Parts>
void Complain(const Parts&... parts) {
  const Text<1024> message("mssdfs: ", parts..., "\n");
  Kernel(SYS_write, 2, message.c_str(), message.size());
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_TEXT_H_
