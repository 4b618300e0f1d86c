#include "emu/firmware/firmware.h"

#include <algorithm>

#include "emu/firmware/page_cache.h"
#include "emu/firmware/write_log.h"

namespace mssdfs::firmware {
namespace {

Time PageTransfer(uint64_t bytes_per_second) {
  return DivideUp(kPageBytes * 1'000'000'000, bytes_per_second);
}

}  // namespace

Firmware::Firmware(const Profile& profile, Media media)
    : profile_(profile),
      media_(std::move(media)),
      ftl_(profile_, media_, usage_),
      dram_([this]() -> std::unique_ptr<Dram> {
        if (!profile_.write_log) return std::make_unique<PageCache>(profile_, media_, ftl_);
        auto log = std::make_unique<WriteLog>(profile_, media_, usage_, ftl_);
        log_ = log.get();
        return log;
      }()),
      updater_(profile_, media_, *dram_) {}

void Firmware::CatchUp() {
  updater_.CatchUp(usage_.now);
  dram_->CatchUp(usage_.now);
}

void Firmware::RequireInRange(PageNumber first, uint64_t pages) const {
  MSSDFS_CHECK(first + pages <= profile_.capacity / kPageBytes);
}

Line Firmware::ReadLine(LineAddress address) {
  RequireInRange(address.page, 1);
  CatchUp();
  Line bytes;
  usage_.now = dram_->ReadLine(address, bytes, usage_.now) + profile_.line_read;
  usage_.read_bytes += kLineBytes;
  posted_ = false;
  return bytes;
}

void Firmware::WriteLine(LineAddress address, const Line& bytes, Kind kind, TxId transaction) {
  RequireInRange(address.page, 1);
  MSSDFS_CHECK(transaction == TxId::kNone || profile_.has_transactions());
  CatchUp();
  const Time arrival = usage_.now + profile_.line_write;
  usage_.now = transaction == TxId::kNone ? dram_->WriteLine(address, bytes, arrival)
                                          : log_->WriteLine(address, bytes, transaction, arrival);
  usage_.written[kByteInterface][kind] += kLineBytes;
  posted_ = true;
}

void Firmware::Fence() {
  if (std::exchange(posted_, false)) usage_.now += profile_.line_read;
}

uint64_t Firmware::transaction_lines() const {
  return profile_.has_transactions() ? log_->transaction_lines() : 0;
}

void Firmware::Commit(TxId transaction) {
  MSSDFS_CHECK(profile_.has_transactions());
  Fence();
  CatchUp();
  usage_.now = log_->Commit(transaction, usage_.now + profile_.command);
  usage_.written[kBlockInterface][kJournal] += sizeof(TxId);
  usage_.commits++;
}

void Firmware::Read(PageNumber first, std::span<PageData> pages) {
  RequireInRange(first, pages.size());
  CatchUp();
  for (PageData& page : pages) {
    Fetched fetched = dram_->ReadPage(first++, usage_.now + profile_.command);
    to_host_ = std::max(to_host_, fetched.done) + PageTransfer(profile_.read_bandwidth);
    page = std::move(fetched.data);
  }
  usage_.read_bytes += pages.size() * kPageBytes;
}

void Firmware::Write(PageNumber first, std::span<const PageData> pages, Kind kind) {
  RequireInRange(first, pages.size());
  CatchUp();
  to_device_ = std::max(to_device_, usage_.now + profile_.command);
  for (const PageData& page : pages) {
    to_device_ =
        dram_->WritePage(first++, page, to_device_ + PageTransfer(profile_.write_bandwidth));
  }
  usage_.written[kBlockInterface][kind] += pages.size() * kPageBytes;
}

void Firmware::Wait() { usage_.now = std::max({usage_.now, to_device_, to_host_}); }

// The DRAM has a battery, so there is nothing to write.
void Firmware::Flush() {
  Wait();
  usage_.now += profile_.command;
}

void Firmware::Discard(PageNumber first, uint64_t pages) {
  RequireInRange(first, pages);
  CatchUp();
  for (uint64_t i = 0; i < pages; i++) dram_->Discard(first + i);
  to_device_ = std::max(to_device_, usage_.now + profile_.command);
}

bool Firmware::AppendRecord(std::span<const std::byte> record) {
  MSSDFS_CHECK(profile_.records);
  CatchUp();
  const bool room = updater_.HasRoomFor(record.size());
  if (room) {
    // The record's lines, and then the tail pointer's.
    usage_.now += (DivideUp(record.size(), kLineBytes) + 1) * profile_.line_write;
    updater_.Append(record, usage_.now);
    usage_.written[kByteInterface][kData] += record.size();
    usage_.written[kByteInterface][kMetadata] += kLineBytes;
    usage_.records++;
  }
  // Reading the head is the fence too.
  usage_.now += profile_.line_read;
  posted_ = false;
  return room;
}

void Firmware::AwaitRecords(uint64_t position) {
  usage_.now = updater_.AwaitHead(position, usage_.now) + profile_.line_read;
}

void Firmware::Drain() {
  Wait();
  const Time emptied = dram_->Drain(updater_.AwaitHead(UINT64_MAX, usage_.now));
  usage_.now = std::max(emptied, ftl_.idle_at());
}

}  // namespace mssdfs::firmware
