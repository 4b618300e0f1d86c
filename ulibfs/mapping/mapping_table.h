#ifndef ULIBFS_MAPPING_MAPPING_TABLE_H_
#define ULIBFS_MAPPING_MAPPING_TABLE_H_

#include <sched.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstring>
#include <span>
#include <vector>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/base/threads/sequence.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Addresses of this process that show part of a file.
struct FileMapping {
  Interval pages() const { return {offset, offset + addresses.size()}; }
  std::byte* start() const {
    return reinterpret_cast<std::byte*>(addresses.begin);  // NOLINT(performance-no-int-to-ptr)
  }
  bool writable() const { return (protection & PROT_WRITE) != 0; }
  FileMapping Within(Interval other) const {
    FileMapping part = *this;
    part.addresses = addresses.Within(other);
    part.offset += part.addresses.begin - addresses.begin;
    return part;
  }

  Interval addresses = {};
  uint64_t offset;
  InodeNumber inode;
  int protection;
  bool shared;
  bool may_write;  // its descriptor was open for writing
  bool has_been_writable = false;
  bool paged = false;  // it shows the kernel's cache of a FUSE mount
  // The pager's notes, from when it first was.
  struct {
    int64_t modified;  // the time that the file was given
    uint64_t disk_reads;
  } first_writable = {};
};

// One mount's mappings, in order. The caller holds Mappings' lock for all but Overlaps.
class MappingTable {
 public:
  // Under the preload a program's allocator asks this with its own locks held. So it waits for no
  // lock, and nothing allocates while the table changes.
  bool Overlaps(Interval addresses) const {
    for (;; sched_yield()) {
      const uint64_t begun = sequence_.BeginRead();
      const size_t index = FirstEndingAfter(addresses.begin);
      const bool found = index < count_ && Racily(entries_[index].addresses.begin) < addresses.end;
      if (!Sequence::Changing(begun) && sequence_.Unchanged(begun)) return found;
    }
  }

  std::span<const FileMapping> all() const { return {entries_, count_}; }

  // The parts of mappings that lie in these addresses.
  std::vector<FileMapping> Within(Interval addresses) const {
    std::vector<FileMapping> parts;
    for (const FileMapping& entry : all().subspan(FirstEndingAfter(addresses.begin))) {
      if (entry.addresses.begin >= addresses.end) break;
      parts.push_back(entry.Within(addresses));
    }
    return parts;
  }

  // Comes before a call's first change. A call adds at most three entries.
  Status MakeRoom() {
    if (entries_ == nullptr) {
      zeros_ = TRY(Mapping::OfZeros(kCapacity * sizeof(FileMapping)));
      entries_ = reinterpret_cast<FileMapping*>(zeros_.data());
    }
    return count_ + 3 <= kCapacity ? Status() : Error{ENOMEM, "the process has too many mappings"};
  }

  void Put(const FileMapping& entry) { Replace(entry.addresses, {&entry, 1}); }
  void Erase(Interval addresses) { Replace(addresses, {}); }

 private:
  static constexpr size_t kCapacity = 1 << 16;

  [[gnu::no_sanitize_thread]] static uint64_t Racily(const volatile uint64_t& word) { return word; }

  size_t FirstEndingAfter(uint64_t address) const {
    const size_t count = count_;
    if (count == 0) return 0;
    return std::partition_point(entries_, entries_ + count,
                                [address](const FileMapping& entry) {
                                  return Racily(entry.addresses.end) <= address;
                                }) -
           entries_;
  }

  void Replace(Interval addresses, std::span<const FileMapping> with) {
    const size_t first = FirstEndingAfter(addresses.begin);
    size_t last = first;
    while (last < count_ && entries_[last].addresses.begin < addresses.end) last++;
    std::array<FileMapping, 3> fresh{};
    FileMapping* end = fresh.data();
    const auto keep = [&end](const FileMapping& part) {
      if (!part.addresses.empty()) *end++ = part;
    };
    if (first != last) keep(entries_[first].Within({0, addresses.begin}));
    for (const FileMapping& entry : with) keep(entry);
    if (first != last) keep(entries_[last - 1].Within({addresses.end, UINT64_MAX}));
    const size_t added = end - fresh.data();
    if (first == last && added == 0) return;
    sequence_.BeginChange();
    std::memmove(entries_ + first + added, entries_ + last, (count_ - last) * sizeof(FileMapping));
    std::copy(fresh.data(), end, entries_ + first);
    count_ += added - (last - first);
    sequence_.EndChange();
  }

  Mapping zeros_;
  FileMapping* entries_ = nullptr;
  std::atomic<size_t> count_ = 0;
  Sequence sequence_{};
};

}  // namespace mssdfs

#endif  // ULIBFS_MAPPING_MAPPING_TABLE_H_
