#ifndef ULIBFS_DATA_REGIONS_SHADOW_H_
#define ULIBFS_DATA_REGIONS_SHADOW_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/base/numbers.h"
#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// The host memory that mappings show in place of pages that are not in the memory zone. There are
// no dirty bits to ask for, so it keeps a fingerprint of what the file has in each page. Offsets
// are the file's. The caller holds the file's lock, and mappings may store at any time.
class Shadow {
 public:
  static uint64_t RoomFor(Interval bytes) {
    return AlignUp(bytes.size() + bytes.size() / kPageBytes * sizeof(uint64_t), kPageBytes);
  }

  // Only a shadow that has been writable needs them.
  enum class Fingerprints { kNone, kKept };

  // One that has vanished with its segment, or whose process died while making or ending it.
  Shadow() = default;
  Shadow(int segment, std::byte* data, Interval bytes, Fingerprints fingerprints)
      : segment_(segment),
        data_(data),
        bytes_(bytes),
        tracked_(fingerprints == Fingerprints::kKept) {}

  bool exists() const { return data_ != nullptr; }
  std::byte* At(uint64_t offset) const { return data_ + (offset - bytes_.begin); }

  // The file has been given these bytes, or zeros if `data` is null.
  void Mirror(Interval bytes, const std::byte* data) const;
  // The file has `content` in the page at `offset`, or with null something unknown.
  void NoteStored(uint64_t offset, const std::byte* content) const;
  bool IsStored(uint64_t offset, const std::byte* content) const;
  // False only for a page with stores that the file has yet to get.
  bool KnowsStored(uint64_t offset) const;
  // The first run of these pages that anything has touched, or an empty one at their end. Looking
  // at any other would give it memory.
  Interval NextTouched(Interval pages) const;
  // Returns its memory to the host, which leaves zeros.
  void Empty() const { Remove({0, RoomFor(bytes_)}); }

 private:
  uint64_t& Fingerprint(uint64_t offset) const {
    return reinterpret_cast<uint64_t*>(At(bytes_.end))[(offset - bytes_.begin) / kPageBytes];
  }
  void MirrorPart(Interval part, const std::byte* data) const;
  void Remove(Interval of_room) const;

  int segment_ = -1;
  std::byte* data_ = nullptr;
  Interval bytes_;
  bool tracked_ = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_REGIONS_SHADOW_H_
