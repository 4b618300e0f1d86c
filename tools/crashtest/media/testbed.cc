#include "tools/crashtest/media/testbed.h"

#include <thread>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

#include "tools/crashtest/violation.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/segment.h"
#include "ulibfs/device/block/record_requester.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/engine/shared_state.h"

namespace mssdfs::crashtest {
namespace {

int64_t time_now = 0;

int ReadClock(clockid_t /*clock*/, timespec* time) {
  *time = ToTimespec(time_now);
  return 0;
}

// Small, so that workloads also evict from it.
constexpr uint64_t kCacheBytes = 128 * kKiB;
const uint64_t kSegmentBytes = kCacheOffset + HostCache::RoomFor(kCacheBytes);

// Skips the unused ends of the large tables, which are zero already, and what need not be zero.
void Wipe(SharedState& shared) {
  void* from = &shared;
  const auto zero_up_to = [&](void* end) {
    std::memset(from, 0, static_cast<std::byte*>(end) - static_cast<std::byte*>(from));
  };
  // The tables come in the order of their addresses.
  const auto skip_rest = [&](auto& table, size_t used) {
    zero_up_to(table.data() + used);
    from = table.data() + table.size();
  };
  const auto skip_unused_banks = [&](auto& table) {
    skip_rest(table, table.size() / kMaxGroups * GroupsFor(kMemoryBytes));
  };
  // A killed process may have filled an entry and not yet counted it.
  const size_t locks_used = shared.file_locks.limit + 1;
  const size_t files_used = shared.open_files.limit + 1;
  skip_unused_banks(shared.storage.locks.inodes);
  skip_unused_banks(shared.inode_locks.locks);
  skip_rest(shared.file_locks.locks, locks_used);
  from = &shared.open_files;
  skip_unused_banks(shared.open_files.buckets);
  zero_up_to(shared.open_files.files.data() + files_used);
  auto* const segment = reinterpret_cast<std::byte*>(&shared);
  from = segment + kCacheOffset + kCacheBytes;
  zero_up_to(segment + kSegmentBytes);
}

}  // namespace

class Testbed::Flash final : public BlockZone {
 public:
  explicit Flash(Testbed& testbed) : testbed_(testbed) {}

  uint64_t bytes() const override { return kFlashBytes; }

  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    for (const BlockRequest& request : requests) {
      std::memcpy(request.buffer, testbed_.image_.words() + TRY(FirstWord(request)),
                  request.pages * kPageBytes);
    }
    meanwhile();
    return {};
  }

  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    for (const BlockRequest& request : requests) {
      const uint32_t first = TRY(FirstWord(request));
      for (uint32_t at = 0; at < request.pages * kPageBytes / kWordBytes; at += kSectorWords) {
        testbed_.WriteSector(first + at, request.buffer + at * kWordBytes);
      }
    }
    meanwhile();
    return {};
  }

  Status Flush(Site site) override {
    testbed_.Order({Event::kDeviceFlush, site});
    return {};
  }
  // Spoiling a sector of each page is enough to show if any was still needed.
  Status Discard(FlashExtent extent) override {
    static constexpr std::array<std::byte, kSectorWords * kWordBytes> kZeros{};
    for (uint32_t page = 0; page < extent.pages; page++) {
      testbed_.WriteSector(TRY(FirstWord({extent.first + page, 1, nullptr})), kZeros.data());
    }
    return {};
  }

 private:
  static Result<uint32_t> FirstWord(const BlockRequest& request) {
    if (uint64_t{Raw(request.first)} + request.pages > kFlashBytes / kPageBytes) {
      return Error{EIO, "a request reaches past the end of the block zone"};
    }
    return static_cast<uint32_t>(kFirstFlashWord + Raw(request.first) * kPageBytes / kWordBytes);
  }

  Testbed& testbed_;
};

class Testbed::DeadNeighbours final : public Neighbours {
 public:
  DeadNeighbours(std::byte* segment, SharedMemory shared)
      : segment_{segment, kSegmentBytes, shared == SharedMemory::kFresh} {}

  Result<Segment> Join(uint64_t bytes, uint64_t /*extra_bytes*/) override {
    MSSDFS_CHECK(bytes <= kSegmentBytes);
    if (segment_.fresh) Wipe(*reinterpret_cast<SharedState*>(segment_.data));
    return segment_;
  }
  Status FinishJoining() override { return {}; }
  bool Adopt(ClientId /*client*/) override { return true; }
  bool Alive(ClientId /*client*/) override { return false; }
  Status PrepareChild() override { return Error{ENOTSUP, "this device does not survive fork"}; }
  void FinishFork(ForkSide /*side*/) override {}

 private:
  Segment segment_;
};

Testbed::Testbed() {
  auto zeros = Mapping::OfZeros(kSegmentBytes);
  if (!zeros.ok()) throw std::bad_alloc();
  segment_ = zeros.Take();
  read_file_clock = ReadClock;
}

Testbed::~Testbed() { read_file_clock = clock_gettime; }

void Testbed::SetTime(int64_t nanoseconds) { time_now = nanoseconds; }

void Testbed::PowerOn() {
  thread_ = 0;
  transactions_.Abandon();
  records_.Clear();
}

// It is recorded, and durable at once, so that a later cut in this boot does not bring the pages
// back.
void Testbed::LoseMemoryZone() {
  constexpr uint32_t kWords = (PPT_BITMAP_PAGE + 1) * kPageWords;
  std::memset(image_.memory().data(), 0, kWords * kWordBytes);
  Stored(image_.memory().data(), kWords * kWordBytes);
  if (trace_ == nullptr) return;
  trace_->events.push_back({.kind = Event::kFlush, .thread = thread_, .end = kWords});
  trace_->events.push_back({.kind = Event::kFence, .thread = thread_});
}

Device Testbed::NewDevice(SharedMemory shared) {
  Device device;
  device.back_end = sim_ ? "sim" : "file";
  device.memory = std::make_unique<LocalMemoryZone>(image_.memory(), Durability::kCacheline,
                                                    static_cast<Recorder*>(this),
                                                    sim_ ? &transactions_ : nullptr);
  device.SetDomain(domain_);
  device.block = std::make_unique<Flash>(*this);
  if (sim_) {
    device.block = std::make_unique<RecordRequester>(std::move(device.block), records_.Connect());
  }
  device.neighbours = std::make_unique<DeadNeighbours>(segment_.data(), shared);
  return device;
}

// The model's memory zone cannot be mapped.
Device Testbed::NewMappableDevice() {
  Device device = NewDevice();
  if (sim_) return device;
  auto view = Mapping::OfZeros(kMemoryMediaBytes);
  if (!view.ok() || !ShowAgain(image_.memory().data(), kMemoryMediaBytes, view->data()).ok())
    throw std::bad_alloc();
  view_ = {view->data(), view->bytes()};
  device.memory = std::make_unique<LocalMemoryZone>(view.Take(), Durability::kCacheline,
                                                    static_cast<Recorder*>(this));
  device.SetDomain(domain_);
  return device;
}

void Testbed::RecordStores(FunctionRef<void()> store) {
  if (image_.DropStrayStores()) throw Violation("a store went round the persistence layer");
  store();
  for (uint32_t word = 0; word < kFirstFlashWord; word += kPageWords) {
    if (image_.HasStrayStores(word)) Stored(&image_.memory()[word * kWordBytes], kPageBytes);
  }
}

Interval Testbed::WordsOf(const std::byte* start, size_t bytes) {
  const bool in_view = start >= view_.data() && start < view_.data() + view_.size();
  const uint64_t offset = start - (in_view ? view_.data() : image_.memory().data());
  MSSDFS_CHECK(offset <= kMemoryMediaBytes && bytes <= kMemoryMediaBytes - offset);
  return {offset / kWordBytes, bytes == 0 ? 0 : DivideUp(offset + bytes, kWordBytes)};
}

// A store that changes nothing gives a crash no new value to leave, so it is not recorded.
void Testbed::Stored(const std::byte* start, size_t bytes) {
  const Interval words = WordsOf(start, bytes);
  for (uint32_t word = words.begin; word < words.end;) {
    Event store{.kind = Event::kStore,
                .transactional = transactions_.open(),
                .word = word - word % kLineWords};
    for (; word < words.end && word < store.word + kLineWords; word++) {
      if (image_.Put(word, image_.words()[word])) store.mask |= 1U << word % kLineWords;
    }
    Keep(store, kLineWords);
  }
  NoteProgress();
}

void Testbed::WriteSector(uint32_t word, const std::byte* from) {
  Event write{.kind = Event::kSectorWrite, .word = word};
  for (uint32_t i = 0; i < kSectorWords; i++) {
    uint64_t value = 0;
    std::memcpy(&value, from + i * kWordBytes, kWordBytes);
    if (image_.Put(word + i, value)) write.mask = 1;
  }
  Keep(write, kSectorWords);
}

void Testbed::Keep(Event event, uint32_t words) {
  if (trace_ == nullptr || event.mask == 0) return;
  event.content = trace_->contents.size();
  const uint64_t* content = image_.words() + event.word;
  trace_->contents.insert(trace_->contents.end(), content, content + words);
  trace_->events.push_back(event);
}

void Testbed::Flushed(const std::byte* start, size_t bytes, Site site) {
  const Interval lines = WordsOf(start, bytes).Outer(kLineWords);
  Order({.kind = Event::kFlush,
         .site = site,
         .word = static_cast<uint32_t>(lines.begin),
         .end = static_cast<uint32_t>(lines.end)});
}

void Testbed::Fenced(Site site) { Order({.kind = Event::kFence, .site = site}); }

void Testbed::Order(Event event) {
  // Not an exception: a killed process runs no destructor.
  if (!kill_site_ || kill_site_ == event.site) {
    if (kill_point_ == points_passed_) std::longjmp(death_, 1);
    points_passed_++;
  }
  event.dropped = event.site == dropped_;
  event.thread = thread_;
  if (trace_ != nullptr) trace_->events.push_back(event);
  NoteProgress();
}

// The firmware model serves no other thread during a transaction.
void Testbed::NoteProgress() {
  if (on_progress_ && !transactions_.open()) on_progress_();
}

std::vector<std::span<std::byte>> Testbed::SharedPages() {
  if (sim_) return {};
  // The records of lock owners are left out, since they are used under a std::mutex. So are the
  // counters after them, which no thread reads.
  std::byte* const start = segment_.data();
  auto& shared = *reinterpret_cast<SharedState*>(start);
  const auto offset = [start](void* part) -> uint64_t {
    return static_cast<std::byte*>(part) - start;
  };
  const Interval left_out =
      Interval{offset(&shared.lock_owners), offset(&shared.counters + 1)}.Outer(kPageBytes);
  return {view_, {start, left_out.begin}, {start + left_out.end, start + kCacheOffset}};
}

uint64_t Testbed::RunUntilKilled(uint64_t point, FunctionRef<void()> body,
                                 std::optional<Site> site) {
  kill_point_ = point;
  kill_site_ = site;
  points_passed_ = 0;
  // When the thread ends, the kernel marks the robust locks that it holds.
  std::thread([&] {
#ifdef __SANITIZE_ADDRESS__
    const __lsan::ScopedDisabler the_dead_free_nothing;
#endif
    if (setjmp(death_) == 0) body();
  }).join();
  kill_point_.reset();
  kill_site_.reset();
  return points_passed_;
}

}  // namespace mssdfs::crashtest
