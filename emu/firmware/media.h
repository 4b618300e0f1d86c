// All that a power cut leaves of a device: its flash, and its battery-backed DRAM.
#ifndef EMU_FIRMWARE_MEDIA_H_
#define EMU_FIRMWARE_MEDIA_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <deque>
#include <list>
#include <memory>
#include <vector>

#include "ulibfs/format/addresses.h"

namespace mssdfs::firmware {

inline constexpr uint32_t kLinesPerPage = kPageBytes / kLineBytes;

using Line = std::array<std::byte, kLineBytes>;
using Page = std::array<std::byte, kPageBytes>;
// Null is zeros. A page never changes, so moving it or copying the media copies no data.
using PageData = std::shared_ptr<const Page>;

// Pages and lines are numbered from the start of the device's capacity.
using PageNumber = uint32_t;
struct LineAddress {
  PageNumber page;
  uint8_t line;
};

enum class TxId : uint32_t { kNone = 0 };

struct ProgrammedPage {
  PageNumber holds;  // in its spare area
  bool valid;        // in DRAM. An invalid page's data is dropped, since nothing can read it.
  PageData data;
};

struct EraseBlock {
  std::vector<ProgrammedPage> pages;  // in the order programmed
  uint32_t erases = 0;
};

struct LogEntry {
  Line bytes;
  LineAddress address;
  TxId transaction;
  bool live;  // until something newer has replaced it
};

// In large segments, so that growing moves little and finding a slot is quick.
class LogSlots {
 public:
  uint64_t size() const { return size_; }
  LogEntry& operator[](uint64_t slot) { return segments_[slot / kSegment][slot % kSegment]; }
  void Grow() {
    if (size_ % kSegment == 0) segments_.emplace_back().reserve(size_ == 0 ? 1 : kSegment);
    segments_.back().emplace_back();
    size_++;
  }

 private:
  static constexpr uint64_t kSegment = 1 << 15;

  std::vector<std::vector<LogEntry>> segments_;
  uint64_t size_ = 0;
};

struct CachedPage {
  PageNumber page;
  PageData data;
};

// Each part grows as it is first used. Heads and tails only rise, and are taken modulo the size.
struct Media {
  std::vector<std::vector<EraseBlock>> channels;

  LogSlots log;
  uint64_t log_head = 0;
  uint64_t log_tail = 0;
  std::deque<TxId> tx_log;  // in the order of their commits

  std::list<CachedPage> cache;  // in place of the log; the last written is first

  std::vector<std::byte> records;
  uint64_t records_head = 0;
  uint64_t records_tail = 0;
};

inline std::shared_ptr<Page> CopyOfPage(const std::byte* bytes) {
  auto page = std::make_shared_for_overwrite<Page>();
  std::memcpy(page->data(), bytes, kPageBytes);
  return page;
}

inline const std::byte* BytesOf(const PageData& data) {
  static constexpr Page kZeros{};
  return data == nullptr ? kZeros.data() : data->data();
}

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_MEDIA_H_
