#include "emu/firmware/byte_interface.h"

#include "ulibfs/base/threads/racy_copy.h"

namespace mssdfs::firmware {

Kind KindOf(Site site) {
  switch (site) {
    case Site::kPptLogFlush:
    case Site::kPptReplayFlush:
    case Site::kPptRetireFlush:
    case Site::kClaimFlush:
    case Site::kClaimDropFlush:
    case Site::kJournalRecordFlush:
    case Site::kJournalRewriteFlush:
    case Site::kJournalRetireFlush:
    case Site::kLaneDataFlush:
    case Site::kLaneHeaderFlush:
    case Site::kLaneRewriteFlush:
    case Site::kLaneRetireFlush:
      return kJournal;
    case Site::kLaneApplyFlush:
    case Site::kInPlaceFlush:
    case Site::kInPlaceScatteredFlush:
    case Site::kDataFlush:
    case Site::kDataZeroFlush:
    case Site::kGapFlush:
    case Site::kDiffFlush:
      return kData;
    default:
      return kMetadata;
  }
}

Result<std::unique_ptr<ByteInterface>> ByteInterface::Open(std::shared_ptr<Ssd> ssd) {
  const uint64_t pages = ssd->firmware.profile().memory_zone / kPageBytes;
  Mapping zone = TRY(Mapping::OfZeros(pages * kPageBytes));
  Mapping dirty = TRY(Mapping::OfZeros(pages * sizeof(uint64_t)));
  const std::lock_guard lock(ssd->mutex);
  for (PageNumber page = 0; page < pages; page++) {
    if (!ssd->firmware.Holds(page)) continue;
    PageData data;
    ssd->firmware.Read(page, {&data, 1});
    std::memcpy(zone.data() + page * kPageBytes, BytesOf(data), kPageBytes);
  }
  ssd->firmware.Wait();
  return std::make_unique<ByteInterface>(ssd, std::move(zone), std::move(dirty));
}

Interval ByteInterface::LinesOf(const std::byte* start, size_t bytes) const {
  const uint64_t offset = start - zone_.data();
  MSSDFS_CHECK(offset <= zone_.bytes() && bytes <= zone_.bytes() - offset);
  return {offset / kLineBytes, bytes == 0 ? 0 : DivideUp(offset + bytes, kLineBytes)};
}

void ByteInterface::Stored(const std::byte* start, size_t bytes) {
  const Interval lines = LinesOf(start, bytes);
  const std::lock_guard lock(ssd_->mutex);
  for (uint64_t line = lines.begin; line < lines.end; line++) {
    DirtyLinesOf(line / kLinesPerPage) |= uint64_t{1} << line % kLinesPerPage;
  }
}

void ByteInterface::Flushed(const std::byte* start, size_t bytes, Site site) {
  const Interval lines = LinesOf(start, bytes);
  const std::lock_guard lock(ssd_->mutex);
  for (uint64_t line = lines.begin; line < lines.end; line++) {
    const LineAddress address{static_cast<PageNumber>(line / kLinesPerPage),
                              static_cast<uint8_t>(line % kLinesPerPage)};
    uint64_t& dirty = DirtyLinesOf(address.page);
    if ((dirty >> address.line & 1) == 0) continue;
    dirty &= ~(uint64_t{1} << address.line);
    // Another thread may be storing to the line. It will mark it and send it again.
    Line content;
    CopyRacily(content.data(), zone_.data() + line * kLineBytes, kLineBytes);
    ssd_->firmware.WriteLine(address, content, KindOf(site), transaction_);
  }
}

void ByteInterface::Fenced(Site /*site*/) {
  const std::lock_guard lock(ssd_->mutex);
  ssd_->firmware.Fence();
}

bool ByteInterface::Begin(uint64_t lines) {
  if (lines > ssd_->firmware.transaction_lines()) return false;
  ssd_->mutex.lock();
  if (++ssd_->last_transaction == 0) ssd_->last_transaction = 1;
  transaction_ = TxId{ssd_->last_transaction};
  return true;
}

bool ByteInterface::Commit(Site /*site*/) {
  // Another thread's transaction holds the mutex, so one that is open here is this thread's.
  const std::lock_guard lock(ssd_->mutex);
  if (transaction_ == TxId::kNone) return false;
  ssd_->firmware.Commit(std::exchange(transaction_, TxId::kNone));
  ssd_->mutex.unlock();
  return true;
}

}  // namespace mssdfs::firmware
