#include "ulibfs/data/write_back/write_back.h"

#include <unistd.h>

#include <algorithm>
#include <optional>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/data/write_back/resident_partitions.h"

namespace mssdfs {
namespace {

// Work that nobody has asked for gives way to a process that has stopped. A batch on a slow device
// must still be waited for.
constexpr uint32_t kNapsForBatch = 250;
constexpr int64_t kShortestRest = kNanosecondsPerSecond / 100;

}  // namespace

void WriteBack::Shared::Initialize() {
  queue_lock.Initialize();
  compactor.Initialize();
  for (Worker& worker : workers) worker.lock.Initialize();
  next = count = 0;
  next_file = 0;
  metadata_counted_until = 0;
  evictor.lock.Initialize();
  evictor.next_page = evictor.next_sparse_page = 0;
}

WriteBack::WriteBack(Storage& storage, Files& files, Shared& shared, Options options)
    : storage_(storage),
      files_(files),
      shared_(shared),
      memory_(storage.memory()),
      discard_(options.discard && !options.read_only),
      read_only_(options.read_only),
      evictor_(storage, files, shared.evictor),
      compactor_(storage, files, shared.compactor, [this] { HelpIfBehind(0); }),
      thread_([this] { Work(); }) {}

uint64_t WriteBack::BatchPages() const {
  const Watermarks levels = marks();
  return std::min(kChunkBytes, levels.high() - levels.low()) / kPageBytes;
}

bool WriteBack::Resting() const {
  return SteadyNow() < shared_.resting_until.load(std::memory_order_relaxed);
}

void WriteBack::Nudge() {
  if (!files_.router().background() || read_only_) return;
  compactor_.Nudge();
  if ((memory_.free_bytes() < marks().low() && !Resting()) ||
      (discard_ && storage_.flash().worth_discarding())) {
    thread_.Wake();
  }
}

// A rest is shorter, and far more even, than a wait for a device that is busy with write-back.
void WriteBack::RestForSnapshot(uint64_t bytes) const {
  constexpr uint64_t kLongestMicroseconds = 10'000;
  const NoCancellation no_cancellation;
  usleep(std::min(DivideUp(bytes, kPageBytes) * files_.router().costs().rest_microseconds(),
                  kLongestMicroseconds));
}

void WriteBack::HelpIfBehind(uint64_t bytes) {
  Nudge();
  const Watermarks levels = marks();
  const uint64_t wanted = std::min(levels.throttle() + bytes, levels.low());
  if (memory_.free_bytes() >= wanted || !files_.router().background() || Resting()) return;
  if (bytes != 0) storage_.counters().Add(Counter::kStalls);
  // If this fails the call goes on, and sends its own data to flash.
  Ignore(FreeUpTo(shared_.workers[1], wanted, Urge::kAhead));
}

void WriteBack::Work() {
  // It starts far from the program's own threads, which would otherwise move out of its way.
  Affinity& affinity = storage_.journals().affinity();
  if (affinity.place() == 0) affinity.MoveTo(storage_.layout().groups - 1);
  if (memory_.free_bytes() < marks().low() && !Resting()) {
    Ignore(FreeUpTo(shared_.workers[0], marks().high(), Urge::kAhead));
  }
  if (storage_.flash().worth_discarding()) Ignore(Discard());
  compactor_.Nudge();
}

Status WriteBack::Discard() {
  // Each round takes at least one page that is waiting now, so others cannot keep this going.
  uint64_t rounds = discard_ ? storage_.flash().PagesToDiscard() : 0;
  for (; rounds != 0 && !thread_.stopping(); rounds--) {
    const Patience limited(kNapsForBatch);
    const Status locked = shared_.workers[0].lock.LockPatiently();
    if (locked.code() == kLockBusy.code) break;
    const RobustGuard guard(shared_.workers[0].lock, std::adopt_lock);
    if (!TRY(files_.flash_io().DiscardSome())) break;
  }
  return {};
}

// Returns whether the batch is the last of its search.
Result<bool> WriteBack::TakeBatch(Shared::Worker& worker, uint64_t wanted_free_bytes) {
  TRY(shared_.queue_lock.LockPatiently());
  const RobustGuard guard(shared_.queue_lock, std::adopt_lock);
  worker.count = 0;
  if (shared_.next >= shared_.count) {
    const Shared::Worker& other = shared_.workers[&worker == shared_.workers.data() ? 1 : 0];
    const uint64_t lacking =
        SubtractOrZero(std::max(wanted_free_bytes, marks().high()), memory_.free_bytes());
    const std::vector<Victim> victims = TRY(ChooseVictims(
        storage_, files_,
        {.pages = std::max(lacking / kPageBytes, BatchPages()),
         .most = shared_.queue.size(),
         .excluded = std::span(other.victims).first(other.lock.Busy() ? other.count : 0),
         .cursor = &shared_.next_file}));
    shared_.count = shared_.next = 0;
    std::copy(victims.begin(), victims.end(), shared_.queue.begin());
    __atomic_store_n(&shared_.count, victims.size(), __ATOMIC_RELEASE);
  }
  // A short rest of the queue goes along, since it would cost a device flush of its own.
  uint64_t pages = 0;
  while (shared_.next < shared_.count && worker.count < worker.victims.size() &&
         (pages < BatchPages() || shared_.count - shared_.next <= worker.count / 4)) {
    worker.victims[worker.count++] = shared_.queue[shared_.next];
    pages += shared_.queue[shared_.next++].pages;
  }
  return shared_.next == shared_.count;
}

// Counting walks all that is in memory, so it gets a twentieth of the time at most.
Result<bool> WriteBack::MetadataCrowdsData() {
  if (!storage_.layout().has_groups) return false;
  const int64_t start = SteadyNow();
  if (start >= shared_.metadata_counted_until || !files_.router().background()) {
    // The other worker goes on by the old count.
    shared_.metadata_counted_until = start + kNanosecondsPerSecond;
    const uint64_t data = TRY(CountDataBytes(storage_));
    shared_.metadata_bytes = SubtractOrZero(memory_.bytes() - memory_.CountFreeBytes(), data);
    shared_.metadata_counted_until = start + 20 * (SteadyNow() - start);
  }
  return shared_.metadata_bytes > memory_.bytes() / 2;
}

Result<uint64_t> WriteBack::EvictMetadata(Urge urge) {
  // With no flash left it could evict only what has just been needed.
  if (urge == Urge::kDataOnly ||
      (urge == Urge::kAhead && TRY(storage_.flash().AvailablePages()) == 0))
    return uint64_t{0};
  const Result<uint64_t> pages =
      urge == Urge::kAhead ? evictor_.EvictSome(BatchPages()) : evictor_.Evict(BatchPages());
  if (pages.code() == EIO) shared_.errors++;
  const uint64_t bytes = TRY(pages) * kPageBytes;
  shared_.metadata_bytes = SubtractOrZero(shared_.metadata_bytes, bytes);
  return bytes;
}

Result<bool> WriteBack::FreeUpTo(Shared::Worker& worker, uint64_t wanted_free_bytes, Urge urge) {
  files_.router().costs().NotePressure();
  // Only what is lacking now, or a process would work for as long as any other keeps writing.
  const uint64_t lacking = SubtractOrZero(wanted_free_bytes, memory_.free_bytes());
  uint64_t freed = 0;
  // What an earlier search left in the queue may be stale, so it takes two to give up.
  int fruitless_searches = 0;
  while (freed < lacking && !thread_.stopping()) {
    std::optional<Patience> limited;
    if (urge == Urge::kAhead) limited.emplace(kNapsForBatch);
    if (const Status locked = worker.lock.LockPatiently(); !locked.ok()) {
      shared_.resting_until = SteadyNow() + kNanosecondsPerSecond;
      return locked.error();
    }
    const RobustGuard guard(worker.lock, std::adopt_lock);
    if (memory_.free_bytes() >= wanted_free_bytes) return true;
    const int64_t start = SteadyNow();
    if (TRY(MetadataCrowdsData())) {
      const Result<uint64_t> evicted = EvictMetadata(urge);
      freed += *evicted;
      if (*evicted != 0) continue;
    }
    const bool last = TRY(TakeBatch(worker, wanted_free_bytes));
    const BatchOutcome outcome =
        WriteBackBatch(storage_, files_, std::span(worker.victims).first(worker.count));
    if (outcome.status.code() == EIO) shared_.errors++;
    freed += outcome.freed_pages * kPageBytes;
    if (outcome.freed_pages != 0) {
      fruitless_searches = 0;
    } else if (!outcome.status.ok() || (last && ++fruitless_searches == 2)) {
      const int64_t now = SteadyNow();
      shared_.resting_until =
          now + std::clamp(20 * (now - start), kShortestRest, kNanosecondsPerSecond);
      // Where no data can leave, even a little metadata is worth evicting.
      if (freed == 0 && urge == Urge::kNeeded) freed = TRY(EvictMetadata(urge));
      if (freed == 0) TRY(outcome.status);
      break;
    }
  }
  return freed != 0;
}

Result<bool> WriteBack::MakeRoom(int failures) {
  // Each attempt may page in just what this would evict.
  constexpr int kMostEvictions = 16;
  const uint64_t before = memory_.CountFreeBytes();
  if (TRY(FreeUpTo(shared_.workers[1], std::min(before + marks().low(), marks().zone),
                   failures <= kMostEvictions ? Urge::kNeeded : Urge::kDataOnly)))
    return true;
  AwaitBatches();
  return memory_.CountFreeBytes() > before;
}

Status WriteBack::Evict(InodeNumber inode, FunctionRef<void()> before_batch) {
  if (read_only_) return {};
  // Only as much as there is now, however fast others write.
  uint64_t left = inode == InodeNumber::kNone
                      ? TRY(CountDataBytes(storage_)) / kPageBytes
                      : TRY(storage_.inodes().TakeCensus(inode)).memory_pages;
  while (left != 0) {
    const std::vector<Victim> victims =
        TRY(ChooseVictims(storage_, files_, {left, shared_.queue.size(), inode}));
    uint64_t freed = 0;
    for (std::span<const Victim> rest = victims; !rest.empty();) {
      size_t count = 0;
      for (uint64_t pages = 0; count < rest.size() && pages < kChunkBytes / kPageBytes; count++) {
        pages += rest[count].pages;
      }
      before_batch();
      const BatchOutcome outcome = WriteBackBatch(storage_, files_, rest.first(count));
      TRY(outcome.status);
      freed += outcome.freed_pages;
      rest = rest.subspan(count);
    }
    left = freed == 0 ? 0 : SubtractOrZero(left, freed);
  }
  return {};
}

void WriteBack::AwaitBatches() {
  for (Shared::Worker& worker : shared_.workers) const RobustGuard passing(worker.lock);
}

Status WriteBack::Finish() {
  thread_.WaitUntilIdle();
  // This process's own writes may have outrun the last round.
  Nudge();
  thread_.WaitUntilIdle();
  return Discard();
}

}  // namespace mssdfs
