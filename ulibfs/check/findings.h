#ifndef ULIBFS_CHECK_FINDINGS_H_
#define ULIBFS_CHECK_FINDINGS_H_

#include <fmt/core.h>

#include <cstring>

#include "ulibfs/check/check.h"
#include "ulibfs/space/paging/metadata_pager.h"

namespace mssdfs {

// Collects problems and what they cost, and writes what mends them.
class Findings {
 public:
  // A loss whose path is still to be found.
  struct Harm {
    Loss::Fate fate;
    InodeNumber inode;
    const char* why;
    // The entry that named it, if that is gone.
    InodeNumber directory = InodeNumber::kNone;
    std::string name = {};
  };

  explicit Findings(MemoryZone& memory) : memory_(memory) {}

  template <typename... Arguments>
  void Report(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
    if (++count_ <= kMostListed) {
      listed_.push_back(fmt::format(format, std::forward<Arguments>(arguments)...));
    }
  }
  // Unlike problems, these are all kept, however many there are.
  void Note(Harm harm) { harms_.push_back(std::move(harm)); }
  const std::vector<Harm>& harms() const { return harms_; }

  // It rises with each problem and each fix.
  uint64_t activity() const { return count_ + fixes_; }

  Problems TakeProblems() {
    if (count_ > kMostListed) listed_.push_back(fmt::format("and {} more", count_ - kMostListed));
    return std::move(listed_);
  }

  // Lets Fix change pages that have been evicted, until it is called with null.
  void UsePager(const MetadataPager* pager) { pager_ = pager; }

  // Writes `value`, which lies within one page, unless it is there already.
  template <typename T>
  Status Fix(VirtualAddress address, const T& value) {
    T old;
    TRY(memory_.ReadMetadata(address, &old, sizeof(T)));
    if (std::memcmp(&old, &value, sizeof(T)) == 0) return {};
    fixes_++;
    if (pager_ != nullptr)
      TRY(pager_->BringBack(VirtualAddress{AlignDown(Raw(address), kPageBytes)}, 0));
    TRY(memory_.Write(address, &value, sizeof(T), Site::kMendFlush));
    memory_.persistence().Fence(Site::kMendFence);
    return {};
  }

  // What the passes over files need to know of the page table's repair.
  bool table_damaged = false;
  bool pages_dropped = false;              // some memory that was in use has no address any more
  std::vector<VirtualRange> uncertain;     // memory that may not be what belongs there
  std::vector<VirtualAddress> mismatched;  // pages of metadata that differ from what was sealed

 private:
  static constexpr uint64_t kMostListed = 1000;

  MemoryZone& memory_;
  const MetadataPager* pager_ = nullptr;
  Problems listed_;
  uint64_t count_ = 0;
  uint64_t fixes_ = 0;
  std::vector<Harm> harms_;
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_FINDINGS_H_
