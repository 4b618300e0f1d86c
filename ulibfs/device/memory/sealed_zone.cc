// The parts of a MemoryZone that keep its seals true.
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/device/memory/table_walk.h"

namespace mssdfs {

Status MemoryZone::UseSeals(Seals::Shared& shared, Seals::Checking checking) {
  seals_.reset();
  seals_ = TRY(
      Seals::Open({table_, persistence_, window_, media().size() / kPageBytes}, shared, checking));
  return {};
}

// The header's word is the commit point. Until then the pages are of no use, and do no harm.
Status MemoryZone::ProvideSeals(Seals::Shared& shared, Seals::Checking checking) {
  TRY(UseSeals(shared, checking));
  const uint64_t covered = seals_ != nullptr ? seals_->pages() : 0;
  if (covered == table_.pages) return {};
  TRY(Reserve({SealTableFor(table_.pages)}));
  for (uint64_t chunk = covered / kChunkPages; chunk < table_.pages / kChunkPages; chunk++)
    TRY(ZeroBacked(SealWordsAddress(chunk), kPageBytes, Site::kSealFlush));
  auto* const header = TRY(Locate<SealHeader>(kSealHeaderAddress));
  persistence_.Store(&header->state, uint64_t{SealHeader::kSomeUnsealed});
  // The words are zeros before anybody reads them.
  persistence_.Fence(Site::kSealFence);
  persistence_.Store(&header->table, Seals::Describe(table_, table_.pages));
  persistence_.Flush(header, sizeof(*header), Site::kSealFlush);
  persistence_.Fence(Site::kSealFence);
  return UseSeals(shared, checking);
}

Error MemoryZone::ExplainDamage(VirtualAddress address) const {
  ppt_run run;
  int error = 0;
  guard().Try([&] { error = ppt_lookup(&table_, Raw(address) / kPageBytes, &run); });
  return error == 0 ? kDamagedMetadata : Damaged("the page table has a bad entry");
}

uint64_t MemoryZone::ZonePageInWindow(uintptr_t pointer) const {
  ppt_run run;
  const uint64_t page = (pointer - reinterpret_cast<uintptr_t>(window_)) / kPageBytes;
  return ppt_lookup(&table_, page, &run) == 0 && run.page != 0 ? run.page : UINT64_MAX;
}

// ---- Bytes ----

Result<uint64_t> MemoryZone::FindDamage(VirtualAddress address, uint64_t bytes,
                                        Verify verify) const {
  if (seals_ == nullptr) return bytes;
  for (uint64_t done = 0; done < bytes;) {
    const Extent extent = TRY(Translate(address + done));
    const uint64_t part = std::min(extent.bytes, bytes - done);
    Interval pages = extent.data != nullptr ? ZonePagesOf(extent.data, part) : Interval{};
    if (!pages.empty() && verify == Verify::kOnce && seals_->AreChecked(pages)) pages = {};
    for (uint64_t at = done; !pages.empty();
         pages.begin++, at += kPageBytes - Raw(address + at) % kPageBytes) {
      if (verify == Verify::kOnce && seals_->IsChecked(pages.begin)) continue;
      if (seals_->Check({pages.begin, address + at}) == Seals::Verdict::kDamaged) return at;
    }
    done += part;
  }
  return bytes;
}

std::optional<uint32_t> MemoryZone::SealedChecksum(VirtualAddress address) const {
  const std::byte* const data = seals_ != nullptr ? Walk(address).data : nullptr;
  const Interval pages = data != nullptr ? ZonePagesOf(data, 1) : Interval{};
  return pages.empty() ? std::nullopt : seals_->ChecksumOf(pages.begin);
}

Status MemoryZone::Unseal(VirtualAddress address, uint64_t bytes,
                          FunctionRef<bool(VirtualAddress)> stays_in_use) const {
  if (seals_ == nullptr) return {};
  bool any_closed = false;
  TRY(ForEachExtent(address, bytes, [&](uint64_t offset, Extent extent) -> Status {
    if (extent.data == nullptr || OpenBytes(extent, extent.bytes) != 0) return {};
    any_closed = true;
    VirtualAddress page{AlignDown(Raw(address + offset), kPageBytes)};
    for (Interval rest = ZonePagesOf(extent.data, extent.bytes); !rest.empty();
         rest.begin++, page = page + kPageBytes) {
      if (seals_->ChecksumOf(rest.begin) && stays_in_use(page) &&
          seals_->Check({rest.begin, page}) == Seals::Verdict::kDamaged) {
        return kDamagedData;
      }
    }
    return {};
  }));
  if (!any_closed) return {};
  Seals::Unsealing unsealing(*seals_);
  TRY(ForEachExtent(address, bytes, [&](uint64_t /*offset*/, Extent extent) {
    if (extent.data != nullptr) unsealing.Add(ZonePagesOf(extent.data, extent.bytes));
    return Status();
  }));
  unsealing.Finish();
  return {};
}

Status MemoryZone::UnsealForOverwrite(VirtualAddress address, uint64_t bytes) const {
  const Interval whole = Interval::Of(Raw(address), bytes).Inner(kPageBytes);
  return Unseal(address, bytes, [&](VirtualAddress page) {
    return Raw(page) < whole.begin || Raw(page) >= whole.end;
  });
}

// ---- The page table ----

// It unseals all that the change could touch, since the module knows nothing of seals. A table that
// is made meanwhile has none, because a free page never has.
Status MemoryZone::UnsealTables(std::initializer_list<VirtualRange> ranges, bool frees) const {
  if (seals_ == nullptr) return {};
  Seals::Unsealing unsealing(*seals_);
  bool sound = true;
  const auto add_table = [&](uint64_t page, uint64_t /*first*/) {
    return sound = sound && guard().CanRead(ppt_page(&table_, page), 1) &&
                   (seals_->IsOpen(page) || unsealing.AddIfSound({page}));
  };
  for (Interval rest = BitmapPagesOf(table_); !rest.empty();) {
    Interval part = rest.Within({0, AlignUp(rest.begin + 1, kChunkPages)});
    rest.begin = part.end;
    if (seals_->CountOpen(part) != 0) continue;
    for (; !part.empty(); part.begin++) add_table(part.begin, 0);
  }
  for (const VirtualRange range : ranges) {
    const Interval pages = VirtualPagesOf(range).Within({0, PPT_VIRTUAL_PAGES});
    const auto add_freed = [&](Interval freed, uint64_t /*first*/) { unsealing.Add(freed); };
    const bool walked = guard().Try([&] {
      frees ? WalkTables(table_, pages, add_table, add_freed)
            : WalkTables(table_, pages, add_table, nullptr);
    });
    sound = sound && walked;
  }
  unsealing.Finish();
  return sound ? Status() : kDamagedMetadata;
}

Result<uint64_t> MemoryZone::Reserve(const Reservation& reservation) {
  TRY(UnsealTables({reservation.range}, /*frees=*/false));
  return ReservePages(reservation);
}

Status MemoryZone::Release(VirtualRange range) {
  if (range.bytes != 0) TRY(UnsealTables({range}, /*frees=*/true));
  return ReleasePages(range);
}

Status MemoryZone::Pswap(const Swap& swap) {
  TRY(UnsealTables({swap.a, {swap.b, swap.a.bytes}}, /*frees=*/false));
  return SwapPages(swap);
}

Status MemoryZone::Grow(uint64_t bytes) {
  TRY(UnsealTables({}, /*frees=*/false));
  return GrowTable(bytes);
}

}  // namespace mssdfs
