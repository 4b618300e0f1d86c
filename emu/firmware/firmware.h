#ifndef EMU_FIRMWARE_FIRMWARE_H_
#define EMU_FIRMWARE_FIRMWARE_H_

#include <memory>
#include <span>

#include "emu/firmware/record_updater.h"

namespace mssdfs::firmware {

class WriteLog;

// A memory-semantic SSD from power-on to power-off, as one host thread sees it. Each command moves
// the modelled clock on by what the host would have waited. A write is durable once it is given.
class Firmware {
 public:
  // `media` is empty for a new device. Nothing else outlives a power cut, so a cut is a new
  // Firmware on a copy of media(), and then Recover. The profile has passed its Check.
  explicit Firmware(const Profile& profile, Media media = {});
  Firmware(const Firmware&) = delete;
  Firmware& operator=(const Firmware&) = delete;

  const Profile& profile() const { return profile_; }
  const Media& media() const { return media_; }
  Media TakeMedia() && { return std::move(media_); }
  const Usage& usage() const { return usage_; }
  // See Ftl.
  void Watch(std::function<void()> watcher) { ftl_.Watch(std::move(watcher)); }
  // False if the page is sure to be zeros.
  bool Holds(PageNumber page) const { return ftl_.Holds(page) || dram_->Holds(page); }

  // The byte interface.
  Line ReadLine(LineAddress address);
  void WriteLine(LineAddress address, const Line& bytes, Kind kind, TxId transaction = TxId::kNone);
  // The read by which the host learns that its posted writes have arrived.
  void Fence();

  // How many lines the open transactions may have among them: 0 if there are no transactions.
  uint64_t transaction_lines() const;
  void Commit(TxId transaction);
  // Sends what was committed to flash, and applies the waiting records. TxIDs may then start again.
  void Recover() { Drain(); }

  // The block interface. Reads and writes run side by side until Wait or Flush.
  void Read(PageNumber first, std::span<PageData> pages);
  void Write(PageNumber first, std::span<const PageData> pages, Kind kind);
  void Wait();
  void Flush();
  void Discard(PageNumber first, uint64_t pages);

  // The record area. See RecordArea.
  bool AppendRecord(std::span<const std::byte> record);
  void AwaitRecords(uint64_t position);

  // Returns once DRAM holds nothing that flash lacks, and flash is idle.
  void Drain();

 private:
  void CatchUp();
  void RequireInRange(PageNumber first, uint64_t pages) const;

  const Profile profile_;
  Media media_;
  Usage usage_;
  Ftl ftl_;
  WriteLog* log_ = nullptr;  // dram_, if it is one
  const std::unique_ptr<Dram> dram_;
  RecordUpdater updater_;
  bool posted_ = false;  // lines have been written since the last fence
  Time to_device_ = 0;   // when the link will be free, each way
  Time to_host_ = 0;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_FIRMWARE_H_
