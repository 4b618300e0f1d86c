#ifndef ULIBFS_DEVICE_BLOCK_RECORD_REQUESTER_H_
#define ULIBFS_DEVICE_BLOCK_RECORD_REQUESTER_H_

#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "ulibfs/device/block/update_record.h"

namespace mssdfs {

// The block zone of a device that also takes partial-update records, for that device's only user.
//
// The device applies records when it likes, so block requests could overtake them. Until a record
// has been applied, its new pages are pinned here for readers, and the pages that it names are
// invalidated lazily: a discard of one is put off, and a write to one waits. Callers need no lock.
class RecordRequester final : public BlockZone {
 public:
  // kEager lets requests overtake records. It exists for the test that shows what that breaks.
  enum class Invalidation { kLazy, kEager };

  RecordRequester(std::unique_ptr<BlockZone> blocks, std::unique_ptr<RecordArea> area,
                  Invalidation invalidation = Invalidation::kLazy);

  uint64_t bytes() const override { return blocks_->bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Flush(Site site) override { return blocks_->Flush(site); }
  Status Discard(FlashExtent extent) override;
  bool gains_from_discard() const override { return blocks_->gains_from_discard(); }
  bool WriteRecord(FlashPage first, std::span<const PageChange> pages) override;
  bool takes_records() const override { return true; }

 private:
  struct NamedPage {
    uint64_t until = 0;             // the end of the last record that names it
    std::vector<std::byte> pinned;  // its content, if it is a destination
    bool discarded = false;
  };
  struct Mention {
    uint64_t until;
    FlashPage page;
  };

  NamedPage& Name(FlashPage page, uint64_t until);
  void PrepareToOverwrite(FlashExtent extent);
  void ForgetApplied();

  const std::unique_ptr<BlockZone> blocks_;
  const std::unique_ptr<RecordArea> area_;
  const Invalidation invalidation_;
  std::mutex mutex_;  // guards the area and what follows; only the device's own lock comes after it
  std::map<FlashPage, NamedPage> named_;
  std::deque<Mention> mentions_;  // oldest first
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_RECORD_REQUESTER_H_
