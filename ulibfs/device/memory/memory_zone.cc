#include "ulibfs/device/memory/memory_zone.h"

#include <cstring>

#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/device/memory/overlay.h"
#include "ulibfs/format/groups.h"
#include "ulibfs/format/paging.h"

namespace mssdfs {

static_assert(kMaxGroups == PPT_MAX_GROUPS &&
              kGroupSpaceBytes == PPT_GROUP_SPACE_PAGES * kPageBytes &&
              Raw(GroupSpace(0)) == PPT_FIRST_GROUP_SPACE * kPageBytes);

[[gnu::always_inline]] inline MemoryZone::Extent MemoryZone::Lookup(VirtualAddress address) const {
  ppt_run run;
  if (ppt_lookup(&table_, Raw(address) / kPageBytes, &run) != 0) [[unlikely]] {
    return {nullptr, 0};
  }
  const uint64_t within = Raw(address) % kPageBytes;
  const uint64_t bytes = run.pages * kPageBytes - within;
  if (run.page == 0) return {nullptr, bytes};
  if (window_ != nullptr) return {window_ + Raw(address), bytes};
  return {reinterpret_cast<std::byte*>(ppt_page(&table_, run.page)) + within, bytes};
}

MemoryZone::Extent MemoryZone::Walk(VirtualAddress address) const {
  if (overlays_.load(std::memory_order_relaxed) != 0) [[unlikely]] {
    if (Overlay* overlay = Overlay::Of(*this)) return overlay->Walk(address);
  }
  const uint64_t page = Raw(address) / kPageBytes;
  if (const FixedPage& fixed = fixed_pages_[FixedSlotOf(page)]; fixed.number == page) {
    const uint64_t within = Raw(address) % kPageBytes;
    return {fixed.data + within, kPageBytes - within};
  }
  return Lookup(address);
}

void MemoryZone::RememberFixedPage(VirtualAddress page) {
  FixedPage& fixed = fixed_pages_[FixedSlotOf(Raw(page) / kPageBytes)];
  std::byte* const data = WalkTable(page).data;
  if (fixed.data == nullptr && data != nullptr) fixed = {Raw(page) / kPageBytes, data};
}

MemoryZone::Extent MemoryZone::WalkTable(VirtualAddress address) const { return Lookup(address); }

Status MemoryZone::ReadInPage(VirtualAddress address, void* to, uint64_t bytes, Holes holes) const {
  while (true) {
    const uint64_t begun = evictions_->BeginRead();
    const Extent extent = TRY(Translate(address));
    if (extent.data == nullptr) break;
    CopyRacily(to, extent.data, bytes);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    // No page comes back during an eviction, so one that is still there has not been away.
    const bool stayed = !Sequence::Changing(begun) || Walk(address).data != nullptr;
    if (stayed && evictions_->Unchanged(begun)) return {};
  }
  if (evicted_ != nullptr && TRY(evicted_->Read(address, to, bytes))) return {};
  if (holes == Holes::kDamage && !IsSparse(address)) return kMetadataMissing;
  std::memset(to, 0, bytes);
  return {};
}

Status MemoryZone::ReadMetadata(VirtualAddress address, void* to, uint64_t bytes) const {
  for (uint64_t done = 0; done < bytes;) {
    const uint64_t part = std::min(bytes - done, kPageBytes - Raw(address + done) % kPageBytes);
    TRY(ReadInPage(address + done, static_cast<std::byte*>(to) + done, part, Holes::kZeros));
    done += part;
  }
  return {};
}

// A page has its copy before it loses its memory, and keeps it afterwards. So none is missed.
Result<VirtualRange> MemoryZone::NextStored(VirtualRange range) const {
  for (uint64_t done = 0; done < range.bytes;) {
    const Extent extent = TRY(Translate(range.start + done));
    const VirtualRange part{range.start + done, std::min(extent.bytes, range.bytes - done)};
    if (extent.data != nullptr) return part;
    if (evicted_ != nullptr) {
      const VirtualRange evicted = TRY(evicted_->NextEvicted(part));
      if (evicted.bytes != 0) return evicted;
    }
    done += part.bytes;
  }
  return VirtualRange{range.start + range.bytes, 0};
}

Status MemoryZone::Read(VirtualAddress address, void* to, uint64_t bytes) const {
  if (window_ != nullptr && overlays_.load(std::memory_order_relaxed) == 0) {
    CopyRacily(to, window_ + Raw(address), bytes);
    return {};
  }
  // The C library keeps a copy out of the caches only if it sees that it is too large for them.
  constexpr uint64_t kBeyondCaches = 64 * kMiB;
  return ForEachRun(address, bytes, [=](uint64_t offset, Extent extent) -> Status {
    if (extent.data != nullptr && bytes >= kBeyondCaches && extent.bytes < bytes) {
      pmem_memcpy(static_cast<std::byte*>(to) + offset, extent.data, extent.bytes,
                  PMEM_F_MEM_NONTEMPORAL);
    } else if (extent.data != nullptr) {
      CopyRacily(static_cast<std::byte*>(to) + offset, extent.data, extent.bytes);
    } else {
      std::memset(static_cast<std::byte*>(to) + offset, 0, extent.bytes);
    }
    return {};
  });
}

Status MemoryZone::Write(VirtualAddress address, const void* from, uint64_t bytes, Site site) {
  return ForEachExtent(address, bytes, [&](uint64_t offset, Extent extent) -> Status {
    if (extent.data == nullptr) return Damaged("a page in use is missing from the page table");
    persistence_.Copy(extent.data, static_cast<const std::byte*>(from) + offset, extent.bytes,
                      site);
    return {};
  });
}

Status MemoryZone::ZeroBacked(VirtualAddress address, uint64_t bytes, Site site) {
  return ForEachExtent(address, bytes, [&](uint64_t /*offset*/, Extent extent) -> Status {
    if (extent.data != nullptr) persistence_.Zero(extent.data, extent.bytes, site);
    return {};
  });
}

Result<uint64_t> MemoryZone::BackedBytes(VirtualAddress address, uint64_t bytes) const {
  uint64_t backed = 0;
  TRY(ForEachExtent(address, bytes, [&](uint64_t /*offset*/, Extent extent) -> Status {
    if (extent.data != nullptr) backed += extent.bytes;
    return {};
  }));
  return backed;
}

Result<bool> MemoryZone::Holds(VirtualAddress address, const void* expected, uint64_t bytes) const {
  bool same = true;
  TRY(ForEachExtent(address, bytes, [&](uint64_t offset, Extent extent) -> Status {
    same = same && extent.data != nullptr &&
           std::memcmp(extent.data, static_cast<const std::byte*>(expected) + offset,
                       extent.bytes) == 0;
    return {};
  }));
  return same;
}

Result<std::byte*> MemoryZone::Contiguous(VirtualAddress address, uint64_t bytes) const {
  const Extent first = TRY(Translate(address));
  for (uint64_t done = first.bytes; first.data != nullptr && done < bytes;) {
    const Extent next = TRY(Translate(address + done));
    if (next.data != first.data + done) return nullptr;
    done += next.bytes;
  }
  return first.data;
}

Status MemoryZone::TableStatus(int result) {
  if (result == 0) return {};
  if (result == -ENOSPC) return kMemoryZoneFull;
  if (result == -EBUSY) return kLockBusy;
  if (result == -EINVAL || result == -EUCLEAN) return Damaged("the page table is damaged");
  return Error{-result};
}

Status MemoryZone::DivideStatus(int result) {
  if (result == -EINVAL) return Error{EINVAL, "a page table has from 1 to 64 groups"};
  if (result == -EEXIST) return Error{EEXIST, "the page table has another number of groups"};
  return TableStatus(result);
}

Status MemoryZone::OpenStatus(int result) {
  switch (-result) {
    case ENODATA:
      return Error{ENODATA, "the memory zone has no page table"};
    case EPROTONOSUPPORT:
      return Error{EPROTONOSUPPORT, "the page table has a newer format: upgrade mssdfs"};
    case ERANGE:
      return Damaged("the memory zone is truncated: it is smaller than when it was formatted");
    case EUCLEAN:
      return Damaged("the page table is damaged");
    default:
      return TableStatus(result);
  }
}

}  // namespace mssdfs
