#ifndef ULIBFS_PRELOAD_EXTENSIBLE_H_
#define ULIBFS_PRELOAD_EXTENSIBLE_H_

#include <algorithm>
#include <cerrno>
#include <cstring>

namespace mssdfs::preload {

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

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_EXTENSIBLE_H_
