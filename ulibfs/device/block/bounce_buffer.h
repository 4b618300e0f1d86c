#ifndef ULIBFS_DEVICE_BLOCK_BOUNCE_BUFFER_H_
#define ULIBFS_DEVICE_BLOCK_BOUNCE_BUFFER_H_

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A large transfer is cut into chunks of about this size, which bounds buffers and transactions.
inline constexpr uint64_t kChunkBytes = 4 * kMiB;

inline bool PageAligned(const void* pointer) {
  return reinterpret_cast<uintptr_t>(pointer) % kPageBytes == 0;
}

// Each small page is a segment of the request, and some devices take microseconds for one. So past
// this size a buffer is made of huge pages.
inline constexpr uint64_t kSegmentedBytes = 32 * kKiB;

// Page-aligned memory for direct I/O. A thread keeps its buffers for the next transfer, since fresh
// pages cost more than the copy.
class BounceBuffer {
 public:
  // Paging may happen in the midst of either of the first two.
  enum Use { kReading, kWriting, kPagingIn, kPagingOut, kUses };

  // Good until this thread asks again for the same use.
  static Result<std::byte*> Get(Use use, uint64_t bytes) {
    thread_local BounceBuffer buffers[kUses];  // NOLINT(modernize-avoid-c-arrays)
    BounceBuffer& buffer = buffers[use];
    if (bytes > buffer.bytes_) {
      buffer.Free();
      // Not from the heap, whose pages may be small ones already.
      const uint64_t size =
          AlignUp(bytes, bytes > kSegmentedBytes ? kHugePageBytes : kSegmentedBytes);
      buffer.data_ = TRY(Mapping::OfHugeZeros(size)).Release();
      buffer.bytes_ = size;
    }
    return buffer.data_;
  }

  ~BounceBuffer() { Free(); }

 private:
  // Leaves the buffer usable, for destructors that run later and still do I/O.
  void Free() {
    if (data_ != nullptr) munmap(data_, bytes_);
    *const_cast<std::byte* volatile*>(&data_) = nullptr;
    *const_cast<volatile uint64_t*>(&bytes_) = 0;
  }

  std::byte* data_ = nullptr;
  uint64_t bytes_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_BOUNCE_BUFFER_H_
