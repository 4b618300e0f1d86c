#include "ulibfs/device/memory/local_memory_zone.h"

#include "ulibfs/base/segment.h"

namespace mssdfs {
namespace {

// Its lock also guards the marks of pinned pages, and whatever frees such a page.
constexpr ppt_logs kMainLog{0, true};

}  // namespace

void LocalMemoryZone::Attach() {
  locks_.Attach();
  if (pins_) pins_->Attach();
}

Status LocalMemoryZone::Format(uint64_t bytes) {
  MSSDFS_CHECK(bytes <= zone_.size());
  int result = -EIO;
  guard().Try([&] { result = ppt_format(table(), zone_.data(), bytes, &persistence()); });
  TRY(TableStatus(result));
  Attach();
  return {};
}

Status LocalMemoryZone::Open() {
  TRY(OpenTable(zone_, &persistence()));
  Attach();
  return {};
}

ppt_logs LocalMemoryZone::LogsOf(VirtualRange range) {
  return ppt_logs_of(table(), Raw(range.start) / kPageBytes, range.bytes / kPageBytes);
}

Status LocalMemoryZone::Change(ppt_logs logs, ppt_logs retry_logs, FunctionRef<int()> change) {
  const int result = locks_.Run(logs, change);
  if (result != -ENOSPC) [[likely]] {
    return TableStatus(result);
  }
  const bool any_pinned = pins_ && pins_->any();
  if (any_pinned) retry_logs.main = true;
  // A dead thread keeps the pages that it was promised.
  if (locks_.AnyAbandoned()) {
    TRY(RepairAbandoned());
  } else if (!any_pinned && ppt_logs_include(logs, retry_logs)) {
    return kMemoryZoneFull;
  }
  return TableStatus(locks_.Run(ppt_join_logs(logs, retry_logs), [&] {
    if (any_pinned) pins_->DetachIfAny();
    return change();
  }));
}

void LocalMemoryZone::RecountPins() {
  if (pins_) pins_->Recount();
}

Status LocalMemoryZone::Recover() {
  return Change(ppt_all_logs(table()), {}, [this] {
    const int result = ppt_recover(table());
    RecountPins();
    return result;
  });
}

Status LocalMemoryZone::Divide(uint32_t groups) {
  const bool was_divided = this->groups() != 0;
  int result = 0;
  TRY(Change(kMainLog, {}, [&] {
    result = ppt_divide(table(), groups);
    return result == -ENOSPC ? result : 0;
  }));
  if (result != 0 || was_divided) return DivideStatus(result);
  locks_.RequireRecovery();
  Attach();
  return Recover();
}

Status LocalMemoryZone::GrowTable(uint64_t bytes) {
  if (bytes > zone_.size()) return OpenStatus(-ERANGE);
  const bool changes = bytes != this->bytes();
  TRY(Change(ppt_all_logs(table()), {}, [&] { return ppt_grow(table(), bytes); }));
  TRY(persistence().Health());
  if (!changes) return {};
  locks_.RequireRecovery();
  return Recover();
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

Result<uint64_t> LocalMemoryZone::ReservePages(const Reservation& reservation) {
  const ppt_reservation request{
      Raw(reservation.range.start) / kPageBytes, reservation.range.bytes / kPageBytes,
      reservation.keep_free_bytes / kPageBytes, reservation.zero ? PPT_RESERVE_ZERO : 0};
  uint64_t added = 0;
  TRY(Change(LogsOf(reservation.range), {},
             [&] { return ppt_reserve(table(), &request, &added); }));
  return added * kPageBytes;
}

Status LocalMemoryZone::MarkPoisoned(VirtualRange range) {
  for (uint64_t done = 0;; done += kPageBytes) {
    done += TRY(FindPoison(range.start + done, range.bytes - done));
    if (done == range.bytes) return {};
    TRY(MarkPinned({range.start + done, kPageBytes}));
  }
}

Status LocalMemoryZone::ReleasePages(VirtualRange range) {
  if (range.bytes == 0) return {};
  if (pins_ && pins_->has_poison()) TRY(MarkPoisoned(range));
  const auto release = [&] {
    return ppt_release(table(), Raw(range.start) / kPageBytes, range.bytes / kPageBytes);
  };
  const ppt_logs logs = LogsOf(range);
  bool pinned = false;
  TRY(Change(logs, ppt_all_logs(table()), [&] {
    if (!pins_ || !pins_->any()) return release();
    const int error =
        ForEachBacked(range, [&](Interval pages) { pinned |= pins_->AnyMarked(pages); });
    return error != 0 || pinned ? error : release();
  }));
  if (!pinned) return {};
  return Change(ppt_join_logs(logs, kMainLog), ppt_all_logs(table()), [&] {
    const int result = release();
    if (result == 0) pins_->DetachIfMany();
    return result;
  });
}

Status LocalMemoryZone::SwapPages(const Swap& swap) {
  const ppt_swap request{Raw(swap.a.start) / kPageBytes, Raw(swap.b) / kPageBytes,
                         swap.a.bytes / kPageBytes, swap.flag ? Raw(*swap.flag) : PPT_NO_FLAG};
  uint64_t exchanged = 0;
  return Change(ppt_join_logs(LogsOf(swap.a), LogsOf({swap.b, swap.a.bytes})),
                ppt_all_logs(table()), [&] { return ppt_pswap(table(), &request, &exchanged); });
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
  if (file.fd() < 0) return;
  pins_.emplace(marks, file, *table()).Load(guard().active());
  persistence().guard().ReportTo(&marks.poisoned);
}

void LocalMemoryZone::StopWatchingPins() {
  persistence().guard().ReportTo(nullptr);
  pins_.reset();
}

Status LocalMemoryZone::MarkPinned(VirtualRange range) {
  if (!pins_) return {};
  return TableStatus(locks_.Run(ppt_join_logs(LogsOf(range), kMainLog), [&] {
    return ForEachBacked(range, [this](Interval pages) { pins_->Mark(pages); });
  }));
}

void LocalMemoryZone::SavePins() {
  if (!pins_ || !pins_->MayNeedSaving()) return;
  locks_.Run(kMainLog, [this] {
    pins_->Save();
    return 0;
  });
}

}  // namespace mssdfs
