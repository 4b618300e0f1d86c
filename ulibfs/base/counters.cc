#include "ulibfs/base/counters.h"

#include <cerrno>

namespace mssdfs {
namespace {

constexpr int kOwnerUserShift = 52;

// For a thread whose slot is another's. A mount has two Counters, and serials follow one another.
struct RecentRecord {
  uint64_t serial;
  Counters::Record* record;
};

constinit thread_local std::array<RecentRecord, 4> recent_records{};
// Nobody reads these. There are many, so that threads seldom meet in one.
std::array<Counters::Record, 256> discarded_counts;
std::atomic<uint64_t> last_attachment;

}  // namespace

void Counters::Shared::Initialize() {
  for (uint32_t index = 0; index < limit; index++) {
    owners[index] = 0;
    records[index] = {};
  }
  limit = 0;
}

Counts Counters::Shared::Sum() const {
  Counts sum{};
  for (uint32_t index = 0; index < limit; index++) {
    for (size_t counter = 0; counter < sum.values.size(); counter++) {
      sum.values[counter] +=
          __atomic_load_n(&records[index].counts_.values[counter], __ATOMIC_RELAXED);
    }
  }
  return sum;
}

void Counters::Shared::Release(uint32_t user) {
  for (uint32_t index = 0; index < limit; index++) {
    if (owners[index] >> kOwnerUserShift == user + 1) owners[index] = 0;
  }
}

void Counters::Attach(Shared& shared, uint32_t user) {
  Detach();
  shared_ = &shared;
  user_ = user;
  serial_ = ++last_attachment;
}

void Counters::Detach() {
  shared_ = nullptr;
  for (std::atomic<uintptr_t>& thread : threads_) thread.store(0, std::memory_order_relaxed);
}

// Returns null if every record is taken.
Counters::Record* Counters::Claim() const {
  // A thread's pointer has at most 56 bits, and is aligned.
  const uint64_t self = uint64_t{user_ + 1} << kOwnerUserShift | ThisThread() >> 4;
  uint32_t limit = shared_->limit;
  for (uint32_t index = 0; index < limit; index++) {
    if (shared_->owners[index] == self) return &shared_->records[index];
  }
  for (uint32_t index = 0; index < Shared::kRecords; index++) {
    std::atomic<uint64_t>& owner = shared_->owners[index];
    if (owner != 0) continue;
    // First, or a death could leave a record that Release does not find.
    while (limit <= index && !shared_->limit.compare_exchange_weak(limit, index + 1)) continue;
    if (uint64_t none = 0; owner.compare_exchange_strong(none, self))
      return &shared_->records[index];
  }
  return nullptr;
}

[[gnu::noinline]] void Counters::AddSlowly(Counter counter, uint64_t amount) const {
  const size_t slot = SlotOf(ThisThread());
  Record* record = &discarded_counts[slot];
  if (shared_ != nullptr) {
    RecentRecord& recent = recent_records[serial_ % recent_records.size()];
    if (recent.serial != serial_) recent = {serial_, Claim()};
    if (recent.record != nullptr) record = recent.record;
  }
  if (uintptr_t none = 0;
      threads_[slot] == 0 && threads_[slot].compare_exchange_strong(none, ThisThread())) {
    records_[slot] = record;
  }
  record->Add(counter, amount);
}

void Counters::AddFailure(int code) const {
  if (code == EIO) Add(Counter::kIoErrors);
  if (code == EUCLEAN) Add(Counter::kDamageErrors);
  if (code == ENOSPC) Add(Counter::kSpaceErrors);
  if (code == EACCES || code == EPERM || code == EROFS) Add(Counter::kDenials);
}

}  // namespace mssdfs
