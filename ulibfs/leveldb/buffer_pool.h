#ifndef MSSDFS_ULIBFS_LEVELDB_BUFFER_POOL_H_
#define MSSDFS_ULIBFS_LEVELDB_BUFFER_POOL_H_

#include <cstddef>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

namespace mssdfs {

// Reuses write buffers, since a fresh one would cost a page fault for each 4 KiB of every table.
class BufferPool {
 public:
  static constexpr size_t kBufferBytes = 512 << 10;

  // Aligned, so that the block path can send it to the device as it is.
  struct alignas(4096) Buffer {
    char bytes[kBufferBytes];
  };

  std::unique_ptr<Buffer> Take() {
    const std::lock_guard lock(mutex_);
    if (free_.empty()) return std::make_unique_for_overwrite<Buffer>();
    std::unique_ptr<Buffer> buffer = std::move(free_.back());
    free_.pop_back();
    return buffer;
  }

  void Give(std::unique_ptr<Buffer> buffer) {
    const std::lock_guard lock(mutex_);
    free_.push_back(std::move(buffer));
  }

 private:
  std::mutex mutex_;  // Guards free_.
  std::vector<std::unique_ptr<Buffer>> free_;
};

}  // namespace mssdfs

#endif  // MSSDFS_ULIBFS_LEVELDB_BUFFER_POOL_H_
