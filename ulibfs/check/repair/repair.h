#ifndef ULIBFS_CHECK_REPAIR_REPAIR_H_
#define ULIBFS_CHECK_REPAIR_REPAIR_H_

#include <string>

#include "ulibfs/check/check.h"
#include "ulibfs/check/repair/difference.h"
#include "ulibfs/check/repair/undo.h"

namespace mssdfs {

// A repair, worked out and rehearsed on copies. Making one changes nothing.
class Repair {
 public:
  // Preparing for an undo reads the whole memory zone.
  enum class Undoing { kNo, kPrepare };

  // Nobody else is using the device. An error means that it could not be checked.
  static Result<Repair> Plan(Device& device, Undoing undoing);

  // What is wrong, and what mending it costs.
  const Mended& outcome() const { return outcome_; }
  // Why it should not be done unless the user insists; empty if nothing speaks against it.
  const std::string& objection() const { return objection_; }
  // A repair would store to pages that the device has lost, so with any of those there is none.
  uint64_t poisoned_pages() const { return poisoned_pages_; }
  // This and Apply are for a volume that has problems.
  const UndoRecord& undo() const { return undo_; }
  // The page table changes in one record of its log, and then all else in one transaction. So after
  // a power cut, a new plan ends with the same files.
  Status Apply(Device& device) const;

 private:
  Status Rehearse(Device& device, Device& copy, const MemoryZone& mended, Undoing undoing);

  Mended outcome_;
  std::string objection_;
  uint64_t poisoned_pages_ = 0;
  Difference difference_;
  bool fits_journal_ = true;
  UndoRecord undo_;
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_REPAIR_REPAIR_H_
