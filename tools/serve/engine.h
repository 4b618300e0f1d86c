#ifndef MSSDFS_TOOLS_SERVE_ENGINE_H_
#define MSSDFS_TOOLS_SERVE_ENGINE_H_

#include <atomic>

#include "ulibfs/posix/call.h"

namespace mssdfs::service {

// The result of a call of the C API.
inline Result<int64_t> Checked(int64_t result) {
  if (result >= 0) [[likely]] {
    return result;
  }
  return Error{errno, LastCause()};
}

// The service's one mount. Commands reach it through the C API, as their senders.
class Engine {
 public:
  explicit Engine(ulibfs_volume* volume) : volume_(volume) { mount().identity.HostGuests(); }

  ulibfs_volume* volume() const { return volume_; }
  Mount& mount() const { return *MountOf(volume_); }

  // Moves whenever a file's status may have changed, but for changes through the file's own queue.
  uint64_t Version() const {
    return mount().shared.storage.journal.sequence.BeginRead() + changes_.load();
  }
  // After a command that may have changed a file with no commit, from outside its queue.
  void NoteChange() { changes_++; }

  // Runs change(file_locks) under the lock that guards them.
  template <typename Change>
  Status ChangeLocks(const Change& change) const {
    const Transaction locked = TRY(mount().storage.journal.Begin());
    change(mount().file_locks);
    return {};
  }

 private:
  ulibfs_volume* const volume_;
  std::atomic<uint64_t> changes_{0};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_ENGINE_H_
