#ifndef EMU_FIRMWARE_WRITE_LOG_H_
#define EMU_FIRMWARE_WRITE_LOG_H_

#include <map>

#include "emu/firmware/dram.h"
#include "emu/firmware/log_index.h"

namespace mssdfs::firmware {

// The DRAM as a circular log of lines, with transactions. Whole pages go past it to flash.
//
// Cleaning freezes the entries so far with their index, and merges them into flash in the
// background, while new entries go to a second index. A line has at most one live entry that
// counts, so recovery needs no order among them.
class WriteLog final : public Dram {
 public:
  // Rebuilds the index from the log. Entries whose transaction is not in the TxLog are dropped.
  WriteLog(const Profile& profile, Media& media, Usage& usage, Ftl& ftl);

  bool Holds(PageNumber page) const override;
  Time ReadLine(LineAddress address, Line& bytes, Time at) override;
  Time WriteLine(LineAddress address, const Line& bytes, Time at) override;
  Fetched ReadPage(PageNumber page, Time at) override;
  Time WritePage(PageNumber page, PageData data, Time at) override;
  void Discard(PageNumber page) override;
  void CatchUp(Time now) override;
  Time Drain(Time at) override;

  // How many lines the open transactions may have among them.
  uint64_t transaction_lines() const { return slots_ / 2; }
  // No read shows the line until its transaction has been committed.
  Time WriteLine(LineAddress address, const Line& bytes, TxId transaction, Time at);
  Time Commit(TxId transaction, Time at);

 private:
  LogEntry& At(uint64_t position) { return media_.log[position % slots_]; }
  uint64_t used() const { return media_.log_tail - media_.log_head; }
  Time AwaitSlot(Time at);
  uint64_t Append(const LogEntry& entry);
  void Publish(uint64_t position);
  void Overlay(const LogIndex& index, PageNumber page, Page& bytes) const;
  void Invalidate(LogIndex& index, PageNumber page);

  void CleanIfDue(Time at);
  void StartCleaning(Time at);
  void CleanSome();
  void EndCleaning();
  // Finishes the cleaning that is under way, or else does a whole one.
  Time AwaitCleaning(Time at);

  const Profile& profile_;
  Media& media_;
  Usage& usage_;
  Ftl& ftl_;
  const uint64_t slots_;
  const uint64_t tx_slots_;
  LogIndex active_;
  std::map<TxId, std::vector<uint64_t>> open_;  // the positions of each one's entries
  uint64_t open_lines_ = 0;

  struct Cleaning {
    LogIndex index;
    uint64_t end;      // of its entries
    uint64_t commits;  // how many of the TxLog's it makes needless
    Time next_step;
    PageNumber next_page = 0;  // the index has none before it
  };
  std::optional<Cleaning> cleaning_;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_WRITE_LOG_H_
