#include "emu/firmware/record_updater.h"

#include <algorithm>

#include "ulibfs/device/block/update_record.h"

namespace mssdfs::firmware {

bool RecordUpdater::HasRoomFor(uint64_t bytes) const {
  return media_.records_tail - media_.records_head + bytes <= profile_.record_area;
}

void RecordUpdater::Append(std::span<const std::byte> record, Time at) {
  const uint64_t tail = media_.records_tail;
  media_.records.resize(std::min(tail + record.size(), profile_.record_area));
  const uint64_t start = tail % profile_.record_area;
  const uint64_t first = std::min(record.size(), profile_.record_area - start);
  std::copy_n(record.begin(), first, media_.records.begin() + start);
  std::copy(record.begin() + first, record.end(), media_.records.begin());
  media_.records_tail += record.size();
  arrivals_.push_back({tail, at});
}

void RecordUpdater::CopyFromHead(std::span<std::byte> to) const {
  const uint64_t start = media_.records_head % profile_.record_area;
  const uint64_t first = std::min(to.size(), profile_.record_area - start);
  std::copy_n(media_.records.begin() + start, first, to.begin());
  std::copy_n(media_.records.begin(), to.size() - first, to.begin() + first);
}

Time RecordUpdater::NextStart() const {
  const bool known = !arrivals_.empty() && arrivals_.front().position == media_.records_head;
  return std::max(free_at_, (known ? arrivals_.front().at : 0) + profile_.record_delay);
}

void RecordUpdater::ApplyNext() {
  UpdateHeader header{};
  CopyFromHead(std::as_writable_bytes(std::span(&header, 1)));
  MSSDFS_CHECK(header.bytes != 0 && header.bytes <= media_.records_tail - media_.records_head);
  std::vector<std::byte> record(header.bytes);
  CopyFromHead(record);

  // A record counts pages from the start of the block zone.
  const auto on_device = [this](FlashPage page) {
    const uint64_t number = profile_.memory_zone / kPageBytes + Raw(page);
    MSSDFS_CHECK(number < profile_.capacity / kPageBytes);
    return static_cast<PageNumber>(number);
  };
  const Time start = free_at_ = NextStart();
  ApplyRecord(
      record,
      [&](FlashPage source, std::byte* page) {
        const Fetched old = dram_.ReadPage(on_device(source), start);
        std::memcpy(page, BytesOf(old.data), kPageBytes);
        free_at_ = std::max(free_at_, old.done);
      },
      [&](FlashPage destination, const std::byte* page) {
        free_at_ = dram_.WritePage(on_device(destination), CopyOfPage(page), free_at_);
      });
  if (!arrivals_.empty() && arrivals_.front().position == media_.records_head) {
    arrivals_.pop_front();
  }
  media_.records_head += header.bytes;
}

void RecordUpdater::CatchUp(Time now) {
  while (media_.records_head != media_.records_tail && NextStart() <= now) ApplyNext();
}

Time RecordUpdater::AwaitHead(uint64_t position, Time at) {
  while (media_.records_head < std::min(position, media_.records_tail)) {
    ApplyNext();
    at = std::max(at, free_at_);
  }
  return at;
}

}  // namespace mssdfs::firmware
