#ifndef MSSDFS_TOOLS_YCSB_VERSION_LEDGER_H_
#define MSSDFS_TOOLS_YCSB_VERSION_LEDGER_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <vector>

#include "tools/ycsb/workload/record_codec.h"

namespace mssdfs::ycsb {

// The newest version of each record in one database, which exposes a well-formed but stale value.
class VersionLedger {
 public:
  // A count of finished writes. It may wrap, which at worst lets a stale value pass.
  using Tick = uint32_t;

  // Only while no client runs.
  void Resize(uint64_t records) { entries_.resize(records); }

  // Held from reading a record to publishing its next version, so that versions have one order.
  std::mutex& UpdateLock(uint64_t record) { return update_locks_[record % update_locks_.size()]; }

  uint32_t VersionOf(uint64_t record) { return Entry(record).load().version; }

  // After the write has returned.
  void Publish(RecordStamp stamp) {
    Entry(stamp.record).store({stamp.version, ++now_}, std::memory_order_release);
  }

  Tick Now() const { return now_.load(); }

  // Whether a read that began at `start` may have returned this. It must see a write that had
  // finished by then, and may see one that is still under way.
  bool Allows(RecordStamp seen, Tick start) {
    if (seen.record >= entries_.size()) return false;
    const Published newest = Entry(seen.record).load();
    if (seen.version == newest.version || seen.version == newest.version + 1) return true;
    return seen.version<newest.version&& static_cast<int32_t>(newest.tick - start)> 0;
  }

 private:
  struct alignas(8) Published {
    uint32_t version = 0;
    Tick tick = 0;
  };

  std::atomic_ref<Published> Entry(uint64_t record) {
    return std::atomic_ref<Published>(entries_[record]);
  }

  std::vector<Published> entries_;
  std::atomic<Tick> now_ = 0;
  std::array<std::mutex, 1021> update_locks_;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_VERSION_LEDGER_H_
