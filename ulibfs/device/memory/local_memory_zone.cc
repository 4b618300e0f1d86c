#include "ulibfs/device/memory/local_memory_zone.h"

#include "ulibfs/base/segment.h"

namespace mssdfs {

Status LocalMemoryZone::Format(uint64_t bytes) {
  MSSDFS_CHECK(bytes <= zone_.size());
  return TableStatus(ppt_format(table(), zone_.data(), bytes, &persistence()));
}

Status LocalMemoryZone::Open() {
  return OpenStatus(ppt_open(table(), zone_.data(), zone_.size(), &persistence()));
}

Status LocalMemoryZone::Locked(FunctionRef<int()> change) {
  if (lock_ == nullptr) return TableStatus(change());
  TRY(lock_->Lock([this] {
    if (pins_) pins_->Withhold();
    return TableStatus(RecoverTable());
  }));
  if (pins_) pins_->Withhold();
  int result = change();
  if (result == -ENOSPC && pins_ && pins_->DetachIfAny()) result = change();
  lock_->Unlock();
  return TableStatus(result);
}

int LocalMemoryZone::RecoverTable() {
  const int result = ppt_recover(table());
  if (pins_) pins_->Recount();
  return result;
}

Status LocalMemoryZone::Recover() {
  return Locked([this] { return RecoverTable(); });
}

int LocalMemoryZone::ForEachBacked(VirtualRange range, FunctionRef<void(Interval)> visit) {
  const uint64_t end = (Raw(range.start) + range.bytes) / kPageBytes;
  ppt_run run{};
  for (uint64_t page = Raw(range.start) / kPageBytes; page < end; page += run.pages) {
    if (const int error = ppt_lookup(table(), page, &run); error != 0) return error;
    if (run.page != 0) visit({run.page, run.page + std::min(run.pages, end - page)});
  }
  return 0;
}

Result<uint64_t> LocalMemoryZone::Reserve(const Reservation& reservation) {
  const ppt_reservation request{
      Raw(reservation.range.start) / kPageBytes, reservation.range.bytes / kPageBytes,
      reservation.keep_free_bytes / kPageBytes, reservation.zero ? PPT_RESERVE_ZERO : 0};
  uint64_t added = 0;
  TRY(Locked([&] { return ppt_reserve(table(), &request, &added); }));
  return added * kPageBytes;
}

Status LocalMemoryZone::Release(VirtualRange range) {
  const auto release = [&] {
    return ppt_release(table(), Raw(range.start) / kPageBytes, range.bytes / kPageBytes);
  };
  return Locked([&] {
    if (!pins_ || !pins_->any()) return release();
    int result = ForEachBacked(range, [this](Interval pages) { pins_->NoteFreeing(pages); });
    if (result == 0) result = release();
    if (result != 0) pins_->Recount();
    if (result == 0) pins_->DetachIfMany();
    return result;
  });
}

Status LocalMemoryZone::Pswap(const Swap& swap) {
  const ppt_swap request{Raw(swap.a.start) / kPageBytes, Raw(swap.b) / kPageBytes,
                         swap.a.bytes / kPageBytes, swap.flag ? Raw(*swap.flag) : PPT_NO_FLAG};
  uint64_t exchanged = 0;
  return Locked([&] { return ppt_pswap(table(), &request, &exchanged); });
}

// Not where the zone is private memory or a model's, nor where a pin could never be shaken off, as
// on device-DAX.
bool LocalMemoryZone::CanShow() {
  if (!has_shown_ && mapping_.data() != nullptr && (!pins_ || pins_->CanDetach())) {
    const auto room = Mapping::OfZeros(kPageBytes);
    has_shown_ = room.ok() && ShowAgain(zone_.data() + kPageBytes, kPageBytes, room->data()).ok();
  }
  return has_shown_;
}

Status LocalMemoryZone::Show(VirtualRange range, std::byte* to) {
  return ForEachRun(range.start, range.bytes, [to](uint64_t offset, Extent run) -> Status {
    if (run.data == nullptr) return Damaged("a page in use is missing from the page table");
    return ShowAgain(run.data, run.bytes, to + offset);
  });
}

void LocalMemoryZone::WatchPins(PinMarks& marks, const ZoneFile& file) {
  if (file.fd() >= 0) pins_.emplace(marks, file, *table()).Load();
}

Status LocalMemoryZone::MarkPinned(VirtualRange range) {
  if (!pins_) return {};
  return Locked(
      [&] { return ForEachBacked(range, [this](Interval pages) { pins_->Mark(pages); }); });
}

void LocalMemoryZone::SavePins() {
  if (!pins_) return;
  Ignore(Locked([this] {
    pins_->Save();
    return 0;
  }));
}

}  // namespace mssdfs
