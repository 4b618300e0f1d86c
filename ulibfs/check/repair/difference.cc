#include "ulibfs/check/repair/difference.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace mssdfs {
namespace {

constexpr std::array<VirtualRange, 4> kContents{
    {{kInodeHeaderAddress, kPageBytes},
     {kFlashCountsAddress, kPageBytes},
     {kBitmapsAddress, Raw(kJournalAddress) - Raw(kBitmapsAddress)},
     {VirtualAddress{kMaxFileBytes}, kVirtualBytes - kMaxFileBytes}}};

void AppendRange(std::vector<VirtualRange>& ranges, VirtualRange next) {
  if (ranges.empty() || ranges.back().start + ranges.back().bytes != next.start) {
    return ranges.push_back(next);
  }
  ranges.back().bytes += next.bytes;
}

// A null `from` stands for zeros.
void AppendLines(std::vector<Difference::Line>& lines, VirtualRange range, const std::byte* from,
                 const std::byte* to) {
  if (from != nullptr && std::memcmp(from, to, range.bytes) == 0) return;
  static constexpr std::array<std::byte, kLineBytes> kZeros{};
  for (uint64_t at = 0; at < range.bytes; at += kLineBytes) {
    if (std::memcmp(from != nullptr ? from + at : kZeros.data(), to + at, kLineBytes) == 0)
      continue;
    lines.push_back({range.start + at, {}});
    std::memcpy(lines.back().bytes.data(), to + at, kLineBytes);
  }
}

Status WriteLines(MemoryZone& memory, const std::vector<Difference::Line>& lines) {
  for (const Difference::Line& line : lines) {
    TRY(memory.Write(line.address, line.bytes.data(), kLineBytes, Site::kMendFlush));
  }
  memory.persistence().Fence(Site::kMendFence);
  return memory.persistence().Health();
}

}  // namespace

Result<Difference> Difference::Between(const MemoryZone& from, const MemoryZone& to) {
  Difference difference;
  for (const VirtualRange part : kContents) {
    for (uint64_t done = 0; done < part.bytes;) {
      const MemoryZone::Extent before = TRY(from.Translate(part.start + done));
      const MemoryZone::Extent after = TRY(to.Translate(part.start + done));
      const VirtualRange range{part.start + done,
                               std::min({before.bytes, after.bytes, part.bytes - done})};
      done += range.bytes;
      if (before.data != nullptr && after.data != nullptr) {
        AppendLines(difference.changed_lines, range, before.data, after.data);
      } else if (before.data != nullptr) {
        AppendRange(difference.released, range);
      } else if (after.data != nullptr) {
        AppendRange(difference.gained, range);
        AppendLines(difference.gained_lines, range, nullptr, after.data);
      }
    }
  }
  return difference;
}

Result<bool> Difference::Commit(Storage& storage) const {
  const Status status = [&]() -> Status {
    Transaction transaction(storage.journals());
    transaction.UseLastPages();
    for (const VirtualRange range : gained) TRY(transaction.ClaimZeroed(range));
    // The new pages are durable before the record that keeps them.
    TRY(WriteLines(storage.memory(), gained_lines));
    for (const Line& line : changed_lines) {
      TRY(transaction.Write(line.address, line.bytes.data(), kLineBytes));
    }
    // The lines say what becomes of their copies on flash.
    for (const VirtualRange range : released) transaction.ReleaseData(range);
    return transaction.Commit();
  }();
  if (status.code() == ENOSPC || status.code() == E2BIG) return false;
  TRY(status);
  // The record is retired for good, so that it cannot be replayed over an undo.
  storage.memory().persistence().Fence(Site::kMendFence);
  TRY(storage.memory().persistence().Health());
  return true;
}

Status Difference::WriteInPlace(MemoryZone& memory) const {
  for (const VirtualRange range : released) TRY(memory.Release(range));
  for (const VirtualRange range : gained) TRY(memory.Reserve({range, /*zero=*/true}));
  TRY(WriteLines(memory, gained_lines));
  return WriteLines(memory, changed_lines);
}

Result<uint64_t> HashContents(const MemoryZone& memory) {
  uint64_t hash = 0;
  for (const VirtualRange part : kContents) {
    TRY(memory.ForEachExtent(part.start, part.bytes, [&](uint64_t offset, auto extent) {
      // A page at a time, since a 2 MiB page and 512 small ones are the same contents.
      for (uint64_t at = 0; extent.data != nullptr && at < extent.bytes; at += kPageBytes) {
        hash = HashBytes(extent.data + at, kPageBytes, hash + Raw(part.start + offset + at));
      }
      return Status();
    }));
  }
  return hash;
}

uint64_t HashBytes(const void* data, size_t bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(data, bytes, seed);
}

}  // namespace mssdfs
