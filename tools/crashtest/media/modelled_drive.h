#ifndef MSSDFS_TOOLS_CRASHTEST_MEDIA_MODELLED_DRIVE_H_
#define MSSDFS_TOOLS_CRASHTEST_MEDIA_MODELLED_DRIVE_H_

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <set>

#include "emu/firmware/firmware.h"
#include "tools/crashtest/media/image.h"
#include "tools/crashtest/media/trace.h"
#include "ulibfs/device/memory/device_transactions.h"

namespace mssdfs::crashtest {

// With --device sim, the firmware model behind the write cache. It is given whatever of a trace
// reaches the device, and a crash state is what it reads back after a power cut and RECOVER. It is
// tiny and full, so it is nearly always cleaning its log and collecting garbage.
class ModelledDrive {
 public:
  // Holds what the image holds.
  explicit ModelledDrive(Image& image);
  // Has the other's media, as they are now.
  ModelledDrive(const ModelledDrive& other);

  // A store or a sector has arrived, and is in the image.
  void Receive(const Event& store, const Trace& trace);
  // Any other event, after the stores that it makes durable.
  void Play(const Event& event, const Trace& trace);
  // Puts in the image what the device has after the cut.
  void CutPower();

 private:
  void WriteLine(uint32_t word, firmware::TxId transaction);
  void WriteGatheredPage();
  void WriteTaggedLines();

  Image& image_;
  std::unique_ptr<firmware::Firmware> firmware_;
  std::set<firmware::PageNumber> touched_;
  std::deque<uint64_t> record_ends_;  // of those that the trace has not yet applied
  uint32_t transaction_ = 1;
  std::set<uint32_t> tagged_lines_;
  // The sectors of one page go together.
  firmware::PageNumber gathered_page_ = 0;
  std::shared_ptr<firmware::Page> gathered_;
};

// The transactions that such a drive offers while a workload runs. They reach it through the trace.
class DriveTransactions final : public DeviceTransactions {
 public:
  // `record` is given the fence event of each commit.
  explicit DriveTransactions(std::function<void(Event)> record) : record_(std::move(record)) {}

  bool Begin(uint64_t lines) override;
  bool Commit(Site site) override;

  bool open() const { return open_; }
  // A power cut ends the open transaction with no commit.
  void Abandon() { open_ = false; }

 private:
  const std::function<void(Event)> record_;
  bool open_ = false;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MEDIA_MODELLED_DRIVE_H_
