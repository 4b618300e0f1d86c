#ifndef ULIBFS_SPACE_STAMPS_H_
#define ULIBFS_SPACE_STAMPS_H_

#include <string>

#include "ulibfs/base/counters.h"
#include "ulibfs/device/device.h"
#include "ulibfs/format/stamp.h"

namespace mssdfs {

// Where a volume is, as its label records it.
struct VolumeHome {
  bool operator==(const VolumeHome&) const = default;

  ZoneIdentities files{};
  std::string directory;
};

// The home in a label page, whichever volume stamped it. Empty if there is no sound stamp.
VolumeHome RecordedHome(const LabelPage& page);
Counts SavedCounts(const LabelStamp& stamp);

// The two zones' stamps, as they were read at one moment. The caller keeps every other writer of
// them out for as long as this object lives, except for NoteSkipped.
class Stamps {
 public:
  // The memory zone is open.
  static Result<Stamps> Read(MemoryZone& memory, BlockZone& block, const Superblock& superblock);
  // Durably makes the state kFlashWritten, until a stamp that is read after this has been written.
  // `number` differs from every value that skipped() has had. This needs no
  // lock, since it leaves the label alone.
  static Status NoteSkipped(MemoryZone& memory, uint64_t number);

  // ESTALE if the zones are from different moments or copies, and EUCLEAN if that cannot be told.
  Status Compare() const;
  // Gives both zones a new stamp, whatever they had. If they agreed, no power cut parts them.
  Status Advance(StampState state, const VolumeHome& home);
  // For the next Advance, which otherwise keeps the counts that the label has.
  void SetCounts(int64_t since, const Counts& counts);

  const LabelStamp& label() const { return label_; }
  bool damaged() const { return damaged_; }
  uint32_t value() const { return label_.value; }
  uint64_t skipped() const { return skipped_; }
  StampState state() const {
    return label_.skipped == skipped_ ? label_.state : StampState::kFlashWritten;
  }
  // Whether a shutdown mark names the label's stamp.
  bool marked() const {
    const ShutdownMark& mark = page_->snapshots.shutdown;
    return mark.snapshot != 0 && mark.stamp_value == label_.value;
  }
  const VolumeHome& home() const { return home_; }

 private:
  uint32_t NewValue() const;
  void Store(StampValues values);

  MemoryZone* memory_ = nullptr;
  BlockZone* block_ = nullptr;
  MemoryStamp* stored_ = nullptr;
  std::unique_ptr<LabelPage> page_;
  LabelStamp label_{};  // the page's, or the stamp 0 if that is not sound and this volume's
  uint64_t skipped_ = 0;
  VolumeHome home_;
  bool damaged_ = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_STAMPS_H_
