#include "ulibfs/device/block/update_record.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

namespace mssdfs {
namespace {

constexpr uint64_t kRecordDirtyBytes = 12 * kKiB;

std::vector<UpdateRange> RangesOf(uint64_t lines) {
  std::vector<UpdateRange> ranges;
  while (lines != 0) {
    const int first = std::countr_zero(lines);
    const int count = std::countr_one(lines >> first);
    ranges.push_back(
        {static_cast<uint16_t>(first * kLineBytes), static_cast<uint16_t>(count * kLineBytes)});
    lines &= ~(UINT64_MAX >> (64 - count) << first);
  }
  return ranges;
}

void Put(std::vector<std::byte>& record, const void* from, size_t bytes) {
  const auto* start = static_cast<const std::byte*>(from);
  record.insert(record.end(), start, start + bytes);
}

void Take(std::span<const std::byte>& rest, void* to, size_t bytes) {
  MSSDFS_CHECK(bytes <= rest.size());
  std::copy_n(rest.data(), bytes, static_cast<std::byte*>(to));
  rest = rest.subspan(bytes);
}

}  // namespace

bool SuitsRecord(std::span<const PageChange> pages) {
  uint64_t dirty = 0;
  for (const PageChange& page : pages) dirty += std::popcount(page.dirty_lines) * kLineBytes;
  return dirty < kRecordDirtyBytes && 2 * dirty < pages.size() * kPageBytes;
}

std::vector<std::byte> EncodeRecord(FlashPage destination, std::span<const PageChange> pages) {
  std::vector<std::byte> record(sizeof(UpdateHeader));
  for (const PageChange& page : pages) {
    const std::vector<UpdateRange> ranges = RangesOf(page.dirty_lines);
    const UpdateEntry entry{page.source, static_cast<uint32_t>(ranges.size())};
    Put(record, &entry, sizeof(entry));
    Put(record, ranges.data(), ranges.size() * sizeof(UpdateRange));
    for (const UpdateRange range : ranges) Put(record, page.data + range.offset, range.bytes);
  }
  record.resize(AlignUp(record.size(), kLineBytes));
  const UpdateHeader header{static_cast<uint32_t>(record.size()), destination,
                            static_cast<uint32_t>(pages.size())};
  std::memcpy(record.data(), &header, sizeof(header));
  return record;
}

void ApplyRecord(std::span<const std::byte> record,
                 FunctionRef<void(FlashPage source, std::byte* page)> load,
                 FunctionRef<void(FlashPage destination, const std::byte* page)> store) {
  UpdateHeader header{};
  Take(record, &header, sizeof(header));
  for (uint32_t index = 0; index < header.pages; index++) {
    UpdateEntry entry{};
    Take(record, &entry, sizeof(entry));
    MSSDFS_CHECK(entry.ranges <= kPageBytes);
    std::vector<UpdateRange> ranges(entry.ranges);
    Take(record, ranges.data(), ranges.size() * sizeof(UpdateRange));
    std::array<std::byte, kPageBytes> page{};
    if (entry.source != FlashPage::kNone) load(entry.source, page.data());
    for (const UpdateRange range : ranges) {
      MSSDFS_CHECK(uint64_t{range.offset} + range.bytes <= kPageBytes);
      Take(record, page.data() + range.offset, range.bytes);
    }
    store(header.destination + index, page.data());
  }
}

}  // namespace mssdfs
