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

[[gnu::always_inline]] inline MemoryZone::Extent MemoryZone::ExtentOf(VirtualAddress address,
                                                                      const ppt_run& run) const {
  const uint64_t within = Raw(address) % kPageBytes;
  const uint64_t bytes = run.pages * kPageBytes - within;
  if (run.page == 0) return {nullptr, bytes};
  if (window_ != nullptr) return {window_ + Raw(address), bytes};
  return {reinterpret_cast<std::byte*>(ppt_page(&table_, run.page)) + within, bytes};
}

template <MemoryZone::Use kUse>
[[gnu::always_inline]] inline MemoryZone::Extent MemoryZone::LookupPastOverlay(
    VirtualAddress address) const {
  ppt_run run;
  const Seals* const seals = seals_.get();
  if (ppt_lookup(&table_, Raw(address) / kPageBytes, &run) != 0 ||
      (seals != nullptr && (!seals->AreChecked(run, kUse == Use::kRead) ||
                            (kUse == Use::kChange && run.page != 0 && !seals->IsOpen(run.page)))))
      [[unlikely]] {
    return LookupAndCheck(address, kUse);
  }
  return ExtentOf(address, run);
}

template <MemoryZone::Use kUse>
[[gnu::always_inline]] inline MemoryZone::Extent MemoryZone::LookupUnguarded(
    VirtualAddress address) const {
  if (overlays_.load(std::memory_order_relaxed) != 0) [[unlikely]] {
    if (Overlay* overlay = Overlay::Of(*this)) {
      const bool sound = kUse == Use::kAny || LookupAndCheck(address, kUse).bytes != 0;
      return sound ? overlay->Walk(address) : Extent{nullptr, 0};
    }
  }
  const uint64_t page = Raw(address) / kPageBytes;
  if (const FixedPage& fixed = fixed_pages_[FixedSlotOf(page)];
      kUse != Use::kChange && fixed.number == page &&
      (kUse == Use::kAny || seals_ == nullptr || seals_->IsChecked(fixed.zone_page))) {
    const uint64_t within = Raw(address) % kPageBytes;
    return {fixed.data + within, kPageBytes - within};
  }
  return LookupPastOverlay<kUse>(address);
}

// It loads from the line that the caller is about to use, while that can still fail.
template <MemoryZone::Use kUse>
[[gnu::noinline]] MemoryZone::Extent MemoryZone::LookupUnderGuard(VirtualAddress address) const {
  Extent extent{nullptr, 0};
  const bool found = guard().Try([&] {
    extent = LookupUnguarded<kUse>(address);
    if (kUse != Use::kAny && extent.data != nullptr) PoisonGuard::Touch(extent.data);
  });
  return found ? extent : Extent{nullptr, 0};
}

template <MemoryZone::Use kUse>
[[gnu::always_inline]] inline MemoryZone::Extent MemoryZone::Lookup(VirtualAddress address) const {
  if (guard().active()) [[unlikely]] {
    return LookupUnderGuard<kUse>(address);
  }
  return LookupUnguarded<kUse>(address);
}

MemoryZone::Extent MemoryZone::Walk(VirtualAddress address) const {
  return Lookup<Use::kAny>(address);
}

MemoryZone::Extent MemoryZone::WalkToRead(VirtualAddress address) const {
  return Lookup<Use::kRead>(address);
}

MemoryZone::Extent MemoryZone::WalkToChange(VirtualAddress address) const {
  return Lookup<Use::kChange>(address);
}

MemoryZone::Extent MemoryZone::WalkTable(VirtualAddress address) const {
  return LookupPastOverlay<Use::kAny>(address);
}

// A table that has been mended may lead elsewhere, so the walk starts over after each.
MemoryZone::Extent MemoryZone::LookupAndCheck(VirtualAddress address, Use use) const {
  constexpr Extent kDamage{nullptr, 0};
  ppt_run run{};
  for (bool again = Raw(address) < kVirtualBytes; again;) {
    const bool found = ppt_lookup(&table_, Raw(address) / kPageBytes, &run) == 0;
    again = false;
    for (int level = PPT_TOP_LEVEL; level >= 0 && seals_ != nullptr && !again; level--) {
      if (found && seals_->IsChecked(run.tables[level])) continue;
      const Seals::Verdict verdict = seals_->Check({run.tables[level]});
      if (verdict == Seals::Verdict::kDamaged) return kDamage;
      again = verdict == Seals::Verdict::kMended;
    }
    if (!found && !again) return kDamage;
  }
  if (seals_ != nullptr && run.page != 0 && use == Use::kChange) {
    Seals::Unsealing unsealing(*seals_);
    if (!unsealing.AddIfSound({run.page, address})) return kDamage;
    unsealing.Finish();
  } else if (seals_ != nullptr && run.page != 0 && use == Use::kRead &&
             !seals_->IsChecked(run.page)) {
    if (seals_->Check({run.page, address}) == Seals::Verdict::kDamaged) return kDamage;
  }
  return run.pages != 0 ? ExtentOf(address, run) : kDamage;
}

void MemoryZone::RememberFixedPage(VirtualAddress page) {
  FixedPage& fixed = fixed_pages_[FixedSlotOf(Raw(page) / kPageBytes)];
  std::byte* const data = Walk(page).data;
  if (fixed.data == nullptr && data != nullptr)
    fixed = {Raw(page) / kPageBytes, data, ZonePagesOf(data, kPageBytes).begin};
}

Status MemoryZone::ReadInPage(VirtualAddress address, void* to, uint64_t bytes, Holes holes) const {
  while (true) {
    const uint64_t begun = evictions_->BeginRead();
    const Extent extent = TRY(TranslateMetadata(address));
    if (extent.data == nullptr) break;
    if (!TryRead(to, extent.data, bytes)) return kDamagedMetadata;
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

bool MemoryZone::ReadUnderGuard(void* to, const std::byte* data, uint64_t bytes) const {
  return guard().Try([&] { CopyRacily(to, data, bytes); });
}

Status MemoryZone::Read(VirtualAddress address, void* to, uint64_t bytes) const {
  if (window_ != nullptr && overlays_.load(std::memory_order_relaxed) == 0)
    return TryRead(to, window_ + Raw(address), bytes) ? Status() : kDamagedData;
  // The C library keeps a copy out of the caches only if it sees that it is too large for them.
  constexpr uint64_t kBeyondCaches = 64 * kMiB;
  return ForEachRun(address, bytes, [&](uint64_t offset, Extent extent) -> Status {
    if (extent.data != nullptr && bytes >= kBeyondCaches && extent.bytes < bytes &&
        !guard().active()) {
      pmem_memcpy(static_cast<std::byte*>(to) + offset, extent.data, extent.bytes,
                  PMEM_F_MEM_NONTEMPORAL);
    } else if (extent.data != nullptr) {
      if (!TryRead(static_cast<std::byte*>(to) + offset, extent.data, extent.bytes))
        return kDamagedData;
    } else {
      std::memset(static_cast<std::byte*>(to) + offset, 0, extent.bytes);
    }
    return {};
  });
}

Status MemoryZone::Write(VirtualAddress address, const void* from, uint64_t bytes, Site site) {
  if (seals_ != nullptr && IsSealable(address)) TRY(UnsealForOverwrite(address, bytes));
  return ForEachExtent(address, bytes, [&](uint64_t offset, Extent extent) -> Status {
    if (extent.data == nullptr) return Damaged("a page in use is missing from the page table");
    const std::byte* const source = static_cast<const std::byte*>(from) + offset;
    return persistence_.TryCopy(extent.data, source, extent.bytes, site) ? Status() : kDamagedData;
  });
}

Status MemoryZone::ZeroBacked(VirtualAddress address, uint64_t bytes, Site site) {
  if (seals_ != nullptr && IsSealable(address)) TRY(UnsealForOverwrite(address, bytes));
  return ForEachExtent(address, bytes, [&](uint64_t /*offset*/, Extent extent) -> Status {
    const auto zero = [&] { persistence_.Zero(extent.data, extent.bytes, site); };
    return extent.data == nullptr || guard().Try(zero) ? Status() : kDamagedData;
  });
}

Result<uint64_t> MemoryZone::FindPoison(VirtualAddress address, uint64_t bytes) const {
  for (uint64_t done = 0; guard().active() && done < bytes;) {
    const VirtualAddress page{AlignDown(Raw(address + done), kPageBytes)};
    const Extent extent = TRY(Translate(page));
    if (extent.data != nullptr && !guard().CanRead(extent.data, kPageBytes)) return done;
    done = Raw(page) + (extent.data != nullptr ? kPageBytes : extent.bytes) - Raw(address);
  }
  return bytes;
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
    same = same && extent.data != nullptr && guard().CanRead(extent.data, extent.bytes) &&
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
  if (result == -EIO)
    return Error{
        EIO, "the device has lost a page of the page table: see \"Media errors\" in the manual"};
  if (result == -EINVAL || result == -EUCLEAN) return Damaged("the page table is damaged");
  return Error{-result};
}

Status MemoryZone::DivideStatus(int result) {
  if (result == -EINVAL) return Error{EINVAL, "a page table has from 1 to 64 groups"};
  if (result == -EEXIST) return Error{EEXIST, "the page table has another number of groups"};
  return TableStatus(result);
}

Status MemoryZone::OpenTable(std::span<std::byte> zone, void* port) {
  const auto can_read = [&](uint64_t page, uint64_t pages) {
    return guard().CanRead(zone.data() + page * kPageBytes, pages * kPageBytes);
  };
  if (!can_read(0, PPT_BITMAP_PAGE)) return TableStatus(-EIO);
  TRY(OpenStatus(ppt_open(&table_, zone.data(), zone.size(), port)));
  bool whole = can_read(table_.bitmap_page, ppt_bitmap_pages(table_.pages));
  for (uint64_t group = 0; group < table_.groups; group++)
    whole = whole && can_read(ppt_group_page(&table_, group), 1);
  return TableStatus(whole ? 0 : -EIO);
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
