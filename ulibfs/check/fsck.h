#ifndef ULIBFS_CHECK_FSCK_H_
#define ULIBFS_CHECK_FSCK_H_

#include <string>

#include "ulibfs/check/check.h"

// fsck on a volume that is named by its path, and that nobody has mounted.
namespace mssdfs {

struct FsckOptions {
  bool repair = false;
  bool force = false;         // repair in spite of an objection
  bool accept_zones = false;  // pair zones that are from different moments
  bool keep_undo = true;
  std::string undo_path = {};  // empty for the default
};

// It hears of the problems, the losses and the undo file before the volume changes.
class FsckListener {
 public:
  virtual ~FsckListener() = default;
  virtual void OnProblem(const std::string& /*problem*/) {}
  virtual void OnLoss(const Loss& /*loss*/) {}
  virtual void OnUndoFile(const std::string& /*path*/) {}
};

enum class FsckVerdict { kClean, kRepaired, kProblemsLeft, kNeedsForce };

// Changes nothing without `repair`, nor with it if the volume is clean. If the repair is refused
// or fails, the last problem says why. An error means that the volume could not be checked.
Result<FsckVerdict> Fsck(const std::string& volume, const FsckOptions& options,
                         FsckListener& listener);

Status UndoRepair(const std::string& volume, const std::string& undo_path);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_FSCK_H_
