#include "emu/firmware/block_interface.h"

namespace mssdfs::firmware {

uint64_t BlockInterface::bytes() const {
  return ssd_->firmware.profile().capacity - ssd_->firmware.profile().memory_zone;
}

Result<PageNumber> BlockInterface::Locate(FlashExtent extent) const {
  if (uint64_t{Raw(extent.first)} + extent.pages > bytes() / kPageBytes) {
    return Error{EIO, "a request reaches past the end of the block zone"};
  }
  return ssd_->firmware.profile().memory_zone / kPageBytes + Raw(extent.first);
}

void BlockInterface::WaitAfter(FunctionRef<void()> meanwhile) {
  meanwhile();
  const std::lock_guard lock(ssd_->mutex);
  ssd_->firmware.Wait();
}

Status BlockInterface::Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) {
  for (const BlockRequest& request : requests) {
    std::vector<PageData> pages(request.pages);
    {
      const std::lock_guard lock(ssd_->mutex);
      ssd_->firmware.Read(TRY(Locate({request.first, request.pages})), pages);
    }
    for (uint32_t i = 0; i < request.pages; i++) {
      std::memcpy(request.buffer + i * kPageBytes, BytesOf(pages[i]), kPageBytes);
    }
  }
  WaitAfter(meanwhile);
  return {};
}

Status BlockInterface::Write(std::span<const BlockRequest> requests,
                             FunctionRef<void()> meanwhile) {
  for (const BlockRequest& request : requests) {
    std::vector<PageData> pages(request.pages);
    for (uint32_t i = 0; i < request.pages; i++) {
      pages[i] = CopyOfPage(request.buffer + i * kPageBytes);
    }
    // The zone holds only file data, but for the label in its first page.
    const Kind kind = request.first == FlashPage::kNone ? kMetadata : kData;
    const std::lock_guard lock(ssd_->mutex);
    ssd_->firmware.Write(TRY(Locate({request.first, request.pages})), pages, kind);
  }
  WaitAfter(meanwhile);
  return {};
}

Status BlockInterface::Flush(Site /*site*/) {
  const std::lock_guard lock(ssd_->mutex);
  ssd_->firmware.Flush();
  return {};
}

Status BlockInterface::Discard(FlashExtent extent) {
  const std::lock_guard lock(ssd_->mutex);
  ssd_->firmware.Discard(TRY(Locate(extent)), extent.pages);
  return {};
}

void RecordInterface::Look() {
  seen_ = {ssd_->firmware.media().records_head, ssd_->firmware.media().records_tail};
}

bool RecordInterface::Append(std::span<const std::byte> record) {
  const std::lock_guard lock(ssd_->mutex);
  const bool appended = ssd_->firmware.AppendRecord(record);
  Look();
  return appended;
}

void RecordInterface::AwaitHead(uint64_t position) {
  const std::lock_guard lock(ssd_->mutex);
  ssd_->firmware.AwaitRecords(position);
  Look();
}

}  // namespace mssdfs::firmware
