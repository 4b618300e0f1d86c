#ifndef ULIBFS_DEVICE_MEMORY_POISON_GUARD_H_
#define ULIBFS_DEVICE_MEMORY_POISON_GUARD_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "ulibfs/base/function_ref.h"

namespace mssdfs {

// Persistent memory answers an access to what it has lost with SIGBUS. This turns that into a
// result, for accesses that can be given up at any point. Any other SIGBUS goes to the handler that
// the program had before, or ends the process, which to the volume is a kill.
class PoisonGuard {
 public:
  // A zone is mapped at up to two places. The first call in a process installs the handler.
  void Watch(size_t place, std::span<const std::byte> range);
  // Without it, all that follows takes each access to succeed.
  bool active() const { return active_; }

  // Runs access(), and returns whether it reached its end. If not, no destructor has run in it.
  template <typename Access>
  bool Try(const Access& access) const {
    if (active_) return Catch(access);
    access();
    return true;
  }
  // It loads from each line.
  bool CanRead(const void* data, uint64_t bytes) const { return !active_ || Probe(data, bytes); }
  static void Touch(const void* data) { (void)*static_cast<const volatile std::byte*>(data); }

  // Unless it is null, `flag` is set whenever poison is met.
  void ReportTo(std::atomic<bool>* flag) { flag_ = flag; }
  bool Watches(const void* address) const;

 private:
  bool Catch(FunctionRef<void()> access) const;
  bool Probe(const void* data, uint64_t bytes) const;

  bool active_ = false;
  std::array<std::span<const std::byte>, 2> ranges_;
  std::atomic<bool>* flag_ = nullptr;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_POISON_GUARD_H_
