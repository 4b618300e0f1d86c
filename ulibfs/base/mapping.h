#ifndef ULIBFS_BASE_MAPPING_H_
#define ULIBFS_BASE_MAPPING_H_

#include <cstddef>
#include <cstdint>
#include <utility>

#include "ulibfs/base/result.h"

namespace mssdfs {

// Owns a range of the address space, and unmaps it at its end. No call needs a lock.
class Mapping {
 public:
  // The start is aligned to 2 MiB, for huge pages. An error carries an errno alone.
  static Result<Mapping> OfFile(int fd, uint64_t offset, uint64_t bytes, int protection, int flags);
  // Maps private zeros, which cost nothing until they are touched.
  static Result<Mapping> OfZeros(uint64_t bytes);

  // Does the same in huge pages, where the kernel has them.
  static Result<Mapping> OfHugeZeros(uint64_t bytes);

  Mapping() = default;
  Mapping(Mapping&& other) noexcept { *this = std::move(other); }
  Mapping& operator=(Mapping&& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Mapping();

  std::byte* data() const { return data_; }
  uint64_t bytes() const { return bytes_; }
  // Unmaps all but the first `bytes`, which are whole pages.
  void Shrink(uint64_t bytes);
  // Leaves the unmapping to the caller.
  std::byte* Release() { return std::exchange(data_, nullptr); }

 private:
  Mapping(void* data, uint64_t bytes) : data_(static_cast<std::byte*>(data)), bytes_(bytes) {}

  std::byte* data_ = nullptr;
  uint64_t bytes_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_MAPPING_H_
