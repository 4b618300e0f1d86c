#ifndef ULIBFS_DATA_BOUNCE_BUFFER_H_
#define ULIBFS_DATA_BOUNCE_BUFFER_H_

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>

#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A large transfer is cut into chunks of about this size, which bounds buffers and transactions.
inline constexpr uint64_t kChunkBytes = 4 * kMiB;

inline bool PageAligned(const void* pointer) {
  return reinterpret_cast<uintptr_t>(pointer) % kPageBytes == 0;
}

// Page-aligned memory for direct I/O. A thread keeps its buffers for the next transfer, since fresh
// pages cost more than the copy.
class BounceBuffer {
 public:
  enum Use { kReading, kWriting };

  // Good until this thread asks again for the same use.
  static Result<std::byte*> Get(Use use, uint64_t bytes) {
    thread_local BounceBuffer buffers[2];  // NOLINT(modernize-avoid-c-arrays)
    BounceBuffer& buffer = buffers[use];
    if (bytes > buffer.bytes_) {
      // Huge pages make a large transfer a few segments, and cheap for the kernel to pin.
      const bool large = bytes > kHugePageBytes / 4;
      buffer.bytes_ = AlignUp(bytes, large ? kHugePageBytes : 2 * kBlockBytes);
      std::free(buffer.data_);
      buffer.data_ = static_cast<std::byte*>(
          std::aligned_alloc(large ? kHugePageBytes : kPageBytes, buffer.bytes_));
      if (large && buffer.data_ != nullptr) madvise(buffer.data_, buffer.bytes_, MADV_HUGEPAGE);
      if (buffer.data_ == nullptr) {
        buffer.bytes_ = 0;
        return Error{ENOMEM};
      }
    }
    return buffer.data_;
  }

  // Leaves the buffer usable, for destructors that run later and still do I/O.
  ~BounceBuffer() {
    std::free(data_);
    *const_cast<std::byte* volatile*>(&data_) = nullptr;
    *const_cast<volatile uint64_t*>(&bytes_) = 0;
  }

 private:
  std::byte* data_ = nullptr;
  uint64_t bytes_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_BOUNCE_BUFFER_H_
