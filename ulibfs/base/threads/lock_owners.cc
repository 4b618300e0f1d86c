#include "ulibfs/base/threads/lock_owners.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <mutex>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/result.h"

namespace mssdfs {
namespace {

constexpr int kUsesShift = 32;
constexpr int kUserShift = 54;
constexpr uint64_t kUsesMask = (uint64_t{1} << kUserShift) - (uint64_t{1} << kUsesShift);
constexpr uint32_t kBorrower = LockOwners::kUsers;
// The rest are for borrowing, so that a thread finds a record however many others keep one.
constexpr uint32_t kKeptRecords = LockOwners::kCapacity - 1024;

uint32_t ThreadOf(uint64_t state) { return state & FUTEX_TID_MASK; }
uint32_t UserOf(uint64_t state) { return state >> kUserShift; }
uint64_t HighHalf(uint64_t word) { return word >> kUsesShift << kUsesShift; }
uint32_t IndexOf(uint64_t token) { return static_cast<uint32_t>(token) / 2; }
// Whether the token is that of the live thread which has a record in this state.
bool Names(uint64_t token, uint64_t state) {
  return HighHalf(state) == HighHalf(token) && ThreadOf(state) != 0;
}

// The kernel zeroes this in the child of every kind of fork, even one that runs no handlers.
struct ProcessState {
  std::mutex mutex;             // guards the list of LockOwners, and `last_serial`
  uint64_t serial;              // unlike that of any ancestor
  std::atomic<uint64_t> epoch;  // changes when threads must look for their records again
};

std::atomic<ProcessState*> this_process;
std::atomic<LockOwners::Shared*> inherited_table;
LockOwners* first_lock_owners;  // changes by single stores, since a fork may come at any point
uint64_t last_serial;

struct KeptRecord {
  bool Covers(const void* lock) const {
    return reinterpret_cast<uintptr_t>(lock) - begin < bytes &&
           epoch ==
               this_process.load(std::memory_order_relaxed)->epoch.load(std::memory_order_relaxed);
  }

  uintptr_t begin;
  uint64_t bytes;
  uint64_t epoch;
  LockOwner* owner;
};

struct ThreadRecords {
  std::array<KeptRecord, 4> kept;  // for that many volumes, the latest first
  uint64_t process;                // in which the next two were true
  uint32_t id;
  void** robust_list;
};

constinit thread_local ThreadRecords thread_records{};

// Not a function's static, whose guard a fork could leave locked.
template <typename T>
T& MapOnce(std::atomic<T*>& place, int sharing, int advice) {
  T* known = place.load(std::memory_order_acquire);
  if (known != nullptr) return *known;
  void* const zeros = mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE,
                           sharing | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  MSSDFS_CHECK(zeros != MAP_FAILED && madvise(zeros, sizeof(T), advice) == 0);
  if (place.compare_exchange_strong(known, static_cast<T*>(zeros))) return *place;
  munmap(zeros, sizeof(T));
  return *known;
}

std::unique_lock<std::mutex> LockProcess() {
  ProcessState& process = MapOnce(this_process, MAP_PRIVATE, MADV_WIPEONFORK);
  std::unique_lock lock(process.mutex);
  if (process.serial == 0) process.epoch = process.serial = ++last_serial;
  return lock;
}

// The newest entry of the C library's list points back at its head.
void** FindRobustList() {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_t probe;
  MSSDFS_CHECK(pthread_mutex_init(&probe, &attributes) == 0 && pthread_mutex_lock(&probe) == 0);
  void* const head = probe.__data.__list.__prev;
  pthread_mutex_unlock(&probe);
  pthread_mutex_destroy(&probe);
  pthread_mutexattr_destroy(&attributes);
  // A child of the bare system call starts with no list.
  void* registered = nullptr;
  size_t bytes = 0;
  if (syscall(SYS_get_robust_list, 0, &registered, &bytes) == 0 && registered == nullptr) {
    syscall(SYS_set_robust_list, head, sizeof(robust_list_head));
  }
  return static_cast<void**>(head);
}

// The link that comes before an entry's `next_`. The low bit marks a kind of mutex.
void*& PreviousOf(void** entry) {
  return reinterpret_cast<void**>(reinterpret_cast<uintptr_t>(entry) &
                                  ~uintptr_t{1})[-1];  // NOLINT(performance-no-int-to-ptr)
}

std::span<LockOwner> UsedRecords(LockOwners::Shared& shared) {
  return std::span(shared.records).subspan(1, shared.limit);
}

// It may have changed hands since it was seen.
void FreeRecord(std::atomic<uint64_t>& state, uint64_t seen) {
  state.compare_exchange_strong(seen, HighHalf(seen));
}

}  // namespace

[[gnu::no_sanitize_thread]] inline void LockOwner::Link() {
  static_assert(offsetof(LockOwner, previous_) == offsetof(pthread_mutex_t, __data.__list.__prev) &&
                offsetof(LockOwner, next_) == offsetof(pthread_mutex_t, __data.__list.__next) &&
                offsetof(LockOwner, state_) == offsetof(pthread_mutex_t, __data.__lock));
  previous_ = head_;
  next_ = static_cast<void**>(*head_);
  PreviousOf(next_) = &next_;
  // The entry is whole before the kernel can reach it, and reached before any lock names it.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  *head_ = &next_;
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

[[gnu::no_sanitize_thread]] void LockOwner::Unlink() {
  PreviousOf(next_) = previous_;
  *previous_ = next_;
  if (UserOf(token_) == kBorrower) state_.store(HighHalf(token_), std::memory_order_release);
}

[[gnu::no_sanitize_thread]] LockOwner& LockOwner::Enter(const void* lock) {
  const KeptRecord& latest = thread_records.kept[0];
  LockOwner& owner = latest.Covers(lock) ? *latest.owner : LockOwners::Find(lock);
  if (owner.depth_++ == 0) owner.Link();
  return owner;
}

bool LockOwner::IsAlive(uint64_t token) const {
  return Names(token, (this - index())[IndexOf(token)].state_);
}

WaitNote::WaitNote(const void* place) : owner_(LockOwner::Enter(place)) {
  owner_.waiting_since_ = WaitClockNow();
  owner_.awaited_ = reinterpret_cast<intptr_t>(place) - reinterpret_cast<intptr_t>(&owner_);
}

WaitNote::~WaitNote() {
  owner_.awaited_ = 0;
  owner_.Leave();
}

std::optional<uint32_t> LockOwners::Shared::UserOf(uint64_t token) const {
  if (IndexOf(token) >= kCapacity || !Names(token, records[IndexOf(token)].state_)) return {};
  return mssdfs::UserOf(token);
}

void LockOwners::Shared::ForEachWait(FunctionRef<void(const Wait&)> visit) const {
  for (const LockOwner& record : std::span(records).subspan(1, limit)) {
    const uint64_t state = record.state_;
    const intptr_t awaited = record.awaited_;
    if (ThreadOf(state) == 0 || awaited == 0) continue;
    visit({mssdfs::UserOf(state), reinterpret_cast<const std::byte*>(&record) + awaited,
           record.waiting_since_});
  }
}

void LockOwners::Shared::Initialize() {
  for (LockOwner& record : UsedRecords(*this)) record.state_ = 0;
  limit = 0;
}

LockOwners::LockOwners(Shared& shared, std::span<const std::byte> locks)
    : shared_(shared), locks_(locks) {
  const auto lock = LockProcess();
  next_ = first_lock_owners;
  __atomic_store_n(&first_lock_owners, this, __ATOMIC_RELEASE);
}

LockOwners::~LockOwners() {
  const auto lock = LockProcess();
  LockOwners** link = &first_lock_owners;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
  this_process.load()->epoch = ++last_serial;
}

LockOwners::Shared& LockOwners::Inherited() {
  return MapOnce(inherited_table, MAP_SHARED, MADV_NORMAL);
}

void LockOwners::SetUser(uint32_t user) {
  MSSDFS_CHECK(user < kUsers);
  const auto lock = LockProcess();
  user_ = user;
  process_ = this_process.load()->serial;
  sweep_at_ = 0;
}

void LockOwners::Reap(uint32_t user) {
  for (LockOwner& record : UsedRecords(shared_)) {
    if (const uint64_t state = record.state_; UserOf(state) == user)
      FreeRecord(record.state_, state);
  }
}

// Record 0 is never used, so that LockOwner::kNobody is dead.
[[gnu::no_sanitize_thread]] LockOwner* LockOwners::Claim(Shared& shared, uint32_t user,
                                                         uint32_t below) {
  for (uint32_t index = 1; index < below; index++) {
    LockOwner& record = shared.records[index];
    uint64_t state = record.state_.load(std::memory_order_relaxed);
    if (ThreadOf(state) != 0) continue;
    uint32_t limit = shared.limit;
    while (limit < index && !shared.limit.compare_exchange_weak(limit, index)) continue;
    const uint64_t use =
        uint64_t{user} << kUserShift | ((state + (uint64_t{1} << kUsesShift)) & kUsesMask);
    if (!record.state_.compare_exchange_strong(state, use | thread_records.id)) continue;
    record.token_ = use | uint64_t{index} * 2;
    record.depth_ = 0;
    record.awaited_.store(0, std::memory_order_relaxed);
    record.head_ = thread_records.robust_list;
    return &record;
  }
  return nullptr;
}

// A thread that ends while it holds no lock leaves its record behind. Those are looked for whenever
// the user's records have doubled.
[[gnu::no_sanitize_thread]] LockOwner* LockOwners::KeepRecord() {
  const auto own = [this](uint64_t state) {
    return UserOf(state) == user_ && ThreadOf(state) != 0;
  };
  uint32_t count = 0;
  for (LockOwner& record : UsedRecords(shared_)) {
    const uint64_t state = record.state_.load(std::memory_order_relaxed);
    if (!own(state)) continue;
    count++;
    if (ThreadOf(state) != thread_records.id) continue;
    // It may be from an earlier thread with this id.
    record.head_ = thread_records.robust_list;
    return &record;
  }
  if (count > sweep_at_) {
    const pid_t process = getpid();
    for (LockOwner& record : UsedRecords(shared_)) {
      const uint64_t state = record.state_;
      if (!own(state) || tgkill(process, static_cast<pid_t>(ThreadOf(state)), 0) == 0 ||
          errno != ESRCH) {
        continue;
      }
      FreeRecord(record.state_, state);
      count--;
    }
    sweep_at_ = 2 * count;
  }
  return Claim(shared_, user_, kKeptRecords);
}

[[gnu::noinline]] LockOwner& LockOwners::Find(const void* lock) {
  ThreadRecords& thread = thread_records;
  for (KeptRecord& kept : thread.kept) {
    if (!kept.Covers(lock)) continue;
    std::swap(kept, thread.kept[0]);
    return *thread.kept[0].owner;
  }
  const int old_errno = errno;
  auto locked = LockProcess();
  const ProcessState& process = *this_process;
  if (thread.process != process.serial) {
    thread = {{}, process.serial, static_cast<uint32_t>(gettid()), FindRobustList()};
  }
  const auto address = reinterpret_cast<uintptr_t>(lock);
  const auto begin = [](const LockOwners* owners) {
    return reinterpret_cast<uintptr_t>(owners->locks_.data());
  };
  LockOwners* owners = first_lock_owners;
  while (owners != nullptr && address - begin(owners) >= owners->locks_.size()) {
    owners = owners->next_;
  }
  LockOwner* owner =
      owners != nullptr && owners->process_ == process.serial ? owners->KeepRecord() : nullptr;
  if (owner != nullptr) {
    std::shift_right(thread.kept.begin(), thread.kept.end(), 1);
    thread.kept[0] = {begin(owners), owners->locks_.size(), process.epoch, owner};
  }
  locked.unlock();
  while (owner == nullptr) {
    owner = Claim(owners != nullptr ? owners->shared_ : Inherited(), kBorrower, kCapacity);
    if (owner == nullptr) sched_yield();
  }
  errno = old_errno;
  return *owner;
}

}  // namespace mssdfs
