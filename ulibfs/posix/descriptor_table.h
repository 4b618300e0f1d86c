#ifndef ULIBFS_POSIX_DESCRIPTOR_TABLE_H_
#define ULIBFS_POSIX_DESCRIPTOR_TABLE_H_

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <unordered_map>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/number_set.h"
#include "ulibfs/posix/open_files.h"

namespace mssdfs {

// One mount's descriptors. Find takes no lock; the rest runs under the metadata lock.
class DescriptorTable {
 public:
  static constexpr int kLimit = 1 << 17;
  static constexpr uint64_t kBytes = kLimit * sizeof(uint32_t);
  // open() leaves 0 to 2 alone, since programs take them for the standard streams.
  static constexpr int kFirst = 3;

  // `zeros` holds kBytes.
  explicit DescriptorTable(Mapping zeros) : zeros_(std::move(zeros)) {}

  OpenFileId Find(int fd) const {
    if (fd < 0 || fd >= kLimit) return OpenFileId::kNone;
    return OpenFileId{Slot(fd).load(std::memory_order_acquire) >> 1};
  }
  bool CloseOnExec(int fd) const { return (Slot(fd).load(std::memory_order_relaxed) & 1) != 0; }
  // No descriptor from here on has been used.
  int end() const { return end_; }

  Result<int> LowestFree(int from) const {
    const int fd = used_.LowestAbsent(std::max(from, kFirst));
    return fd < kLimit ? Result<int>(fd) : Error{EMFILE};
  }

  void Set(int fd, OpenFileId id, bool close_on_exec) {
    Slot(fd).store(Raw(id) << 1 | (close_on_exec ? 1 : 0), std::memory_order_release);
    used_.Assign(fd, id != OpenFileId::kNone);
    end_ = std::max(end_, fd + 1);
  }
  void NoteDuplicate(OpenFileId id) { duplicates_[id]++; }

  // Gives `fd` to `successor`, which may be kNone, in one store. Returns whether it was the mount's
  // last descriptor for its open file.
  bool Replace(int fd, OpenFileId successor) {
    if (successor != OpenFileId::kNone) NoteDuplicate(successor);
    const auto duplicate = duplicates_.find(Find(fd));
    Set(fd, successor, false);
    if (duplicate == duplicates_.end()) return true;
    if (--duplicate->second == 0) duplicates_.erase(duplicate);
    return false;
  }

 private:
  std::atomic<uint32_t>& Slot(int fd) const {
    return reinterpret_cast<std::atomic<uint32_t>*>(zeros_.data())[fd];
  }

  Mapping zeros_;
  NumberSet<kLimit> used_;
  int end_ = 0;
  std::unordered_map<OpenFileId, uint32_t> duplicates_;  // descriptors beyond the first
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_DESCRIPTOR_TABLE_H_
