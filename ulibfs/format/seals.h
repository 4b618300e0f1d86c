#ifndef ULIBFS_FORMAT_SEALS_H_
#define ULIBFS_FORMAT_SEALS_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/layout.h"
#include "ulibfs/format/stamp.h"

namespace mssdfs {

// A page of the memory zone that nobody is changing is sealed: one word has its CRC32C. The word
// goes by the page's place in the zone, so it also suits a page table, and pswap leaves it alone.
enum class SealKind { kNone, kData, kMetadata };

// These three words are no seals. Only the second may be on its way to the media over one.
inline constexpr uint64_t kUnsealed = 0;
inline constexpr uint64_t kUnsealing = 0x676e696e65706f21;
inline constexpr uint64_t kSealPending = 0x676e69646e657021;

// The high half depends on all the rest, so a damaged or misplaced word is no seal either.
constexpr uint64_t SealWord(uint64_t zone_page, SealKind kind, uint32_t checksum) {
  const uint64_t mixed = (zone_page << 32 | checksum) * 0x9e3779b97f4a7c15 >> 32;
  return (mixed ^ (kind == SealKind::kData ? 0x61746164 : 0x9e8b9a92)) << 32 | checksum;
}

constexpr SealKind KindOfSeal(uint64_t zone_page, uint64_t word) {
  if (word == kUnsealed || word == kUnsealing || word == kSealPending) return SealKind::kNone;
  for (const SealKind kind : {SealKind::kData, SealKind::kMetadata}) {
    if (word == SealWord(zone_page, kind, static_cast<uint32_t>(word))) return kind;
  }
  return SealKind::kNone;
}

// The XOR of the lines of a sealed page of metadata, by which any one of them can be restored.
using ParityLine = std::array<uint64_t, kLineBytes / sizeof(uint64_t)>;

// For each 2 MiB chunk of the zone, the table has a page of words and then the parity lines.
inline constexpr uint64_t kChunkPages = kHugePageBytes / kPageBytes;
inline constexpr uint64_t kSealBytesPerChunk =
    kChunkPages * (sizeof(uint64_t) + sizeof(ParityLine));
constexpr VirtualRange SealTableFor(uint64_t zone_pages) {
  return {kSealTableAddress, zone_pages / kChunkPages * kSealBytesPerChunk};
}
constexpr VirtualAddress SealWordsAddress(uint64_t chunk) {
  return kSealTableAddress + chunk * kSealBytesPerChunk;
}
constexpr VirtualAddress ParityAddress(uint64_t zone_page) {
  return SealWordsAddress(zone_page / kChunkPages) + kPageBytes +
         zone_page % kChunkPages * sizeof(ParityLine);
}

// The superblock's page and the logs have checksums of their own, and change under other locks.
constexpr bool IsSealable(VirtualAddress address) {
  if (address < kBitmapsAddress)
    return address >= kInodeHeaderAddress && address < kFlashCountsAddress + kPageBytes;
  if (address < kJournalAddress || Raw(address) >= kMaxFileBytes) return true;
  const bool in_group_logs = address >= kGroupLogsAddress && address < kSealTableAddress;
  return in_group_logs && (Raw(address) - Raw(kGroupLogsAddress)) % kGroupLogBytes < kPageBytes;
}

// It shares the superblock's page. Zeros stand for a table that has yet to be made.
struct SealHeader {
  enum State : uint64_t { kSomeUnsealed, kSealing, kAllSealed };

  // How many of the zone's pages the table has words for, and in the low half a CRC32C of where it
  // lies. A store through a damaged page table would otherwise ruin another page.
  uint64_t table;
  uint64_t state;         // only a hint
  uint64_t mended_pages;  // that no scrub has reported yet
  uint64_t shutdowns;     // one more than the device's count of unsafe ones, or 0
  uint64_t scrub_due;     // 1 once that has risen under a volume in use
  std::array<uint64_t, 3> spare;
};
static_assert(sizeof(SealHeader) == kLineBytes);

inline constexpr VirtualAddress kSealHeaderAddress = kMemoryStampAddress + kLineBytes;

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_SEALS_H_
