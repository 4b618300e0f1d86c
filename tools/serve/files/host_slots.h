#ifndef MSSDFS_TOOLS_SERVE_FILES_HOST_SLOTS_H_
#define MSSDFS_TOOLS_SERVE_FILES_HOST_SLOTS_H_

#include <mutex>

#include "tools/serve/per_cpu/per_cpu.h"
#include "ulibfs/base/mapping.h"

namespace mssdfs::service {

// The host cache's memory, in slots of one size. Each device CPU keeps a few free ones to itself.
class HostSlots {
 public:
  // The slots fill the first `bytes` of `memory`.
  HostSlots(Mapping memory, uint64_t bytes, uint64_t slot_bytes, uint32_t cpus);

  uint64_t count() const { return count_; }
  bool Contains(const void* address) const {
    return reinterpret_cast<uintptr_t>(address) - reinterpret_cast<uintptr_t>(memory_.data()) <
           memory_.bytes();
  }

  // Null if none is free but those that other CPUs keep, which are at most an eighth of all.
  void* Take();
  void Return(void* slot);

 private:
  // Each slot begins with the next one's address.
  struct FreeList {
    void Push(void* slot);
    void* Pop();

    void* first = nullptr;
    uint64_t length = 0;
  };

  const Mapping memory_;
  const uint64_t slot_bytes_;
  const uint64_t count_;
  const uint64_t batch_;
  PerCpu<FreeList> kept_;
  alignas(kLineBytes) std::mutex mutex_;  // guards the rest; nothing is taken under it
  FreeList free_;
  uint64_t touched_ = 0;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_HOST_SLOTS_H_
