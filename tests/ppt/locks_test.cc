// A divided table under the library's locks: threads that race, stop and die.
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <functional>
#include <set>
#include <thread>
#include <vector>

#include "tests/support/random.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/format/groups.h"

namespace mssdfs {
namespace {

// It lets a test act at each store, flush and fence. It replaces none that matters in RAM.
class Observer final : public Recorder {
 public:
  void Stored(const std::byte* start, size_t bytes) override {
    if (on_store) on_store(start, bytes);
  }
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override {}
  void Fenced(Site /*site*/) override {}

  std::function<void(const std::byte*, size_t)> on_store;
};

// A zone that children of fork share.
class SharedZone {
 public:
  explicit SharedZone(uint64_t bytes)
      : bytes_(bytes),
        base_(static_cast<std::byte*>(mmap(nullptr, bytes + sizeof(MemoryZone::Shared),
                                           PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1,
                                           0))),
        memory_(std::span(base_, bytes), Durability::kEmulated, &observer) {
    shared().Initialize();
    memory_.Share(&shared());
    EXPECT_TRUE(memory_.Format(bytes).ok());
    EXPECT_TRUE(memory_.Divide(kMinGroups).ok());
    for (uint32_t group = 0; group < kMinGroups; group++)
      EXPECT_TRUE(memory_.Reserve({{GroupSpace(group), kPageBytes}}).ok());
  }
  SharedZone(const SharedZone&) = delete;
  ~SharedZone() { munmap(base_, bytes_ + sizeof(MemoryZone::Shared)); }

  MemoryZone* operator->() { return &memory_; }
  MemoryZone::Shared& shared() { return *reinterpret_cast<MemoryZone::Shared*>(base_ + bytes_); }
  uint64_t* Word(VirtualAddress address) const {
    const Result<uint64_t*> word = memory_.Locate<uint64_t>(address);
    return word.ok() ? *word : nullptr;
  }

  uint64_t CountProblems() const {
    const auto table = std::make_unique<ppt>();
    EXPECT_EQ(ppt_open(table.get(), base_, bytes_, nullptr), 0);
    std::vector<uint64_t> seen(table->pages / 64);
    const ppt_checker checker{seen.data(), nullptr, nullptr, nullptr};
    return ppt_check(table.get(), &checker);
  }

  Observer observer;

 private:
  const uint64_t bytes_;
  std::byte* const base_;
  LocalMemoryZone memory_;
};

// Each thread owns a slot in every group's space, and in the main log's.
VirtualAddress Slot(uint64_t log, uint64_t thread) {
  return GroupSpace(log) + (thread + 1) * 8 * kMiB;
}

void MovePagesAbout(SharedZone& zone, uint64_t thread, int rounds) {
  Random random(thread);
  for (int round = 0; round < rounds; round++) {
    VirtualRange range{Slot(thread % kMinGroups, thread), random.Skewed(600) * kPageBytes};
    const Result<uint64_t> reserved = zone->Reserve({range});
    ASSERT_TRUE(reserved.ok() ? *reserved == range.bytes : reserved.code() == ENOSPC);
    if (!reserved.ok()) continue;
    const uint64_t tag = random.Next();
    for (uint64_t at = 0; at < range.bytes; at += kPageBytes)
      *zone.Word(range.start + at) = tag + at;
    const uint64_t log = random.OneIn(4) ? random.Below(kMinGroups + 1) : thread % kMinGroups;
    const VirtualAddress other = Slot(log, thread) + 4 * kMiB;
    const Status swapped = zone->Pswap({range, other, std::nullopt});
    ASSERT_TRUE(swapped.ok() || swapped.code() == ENOSPC);
    if (swapped.ok()) range.start = other;
    for (uint64_t at = 0; at < range.bytes; at += kPageBytes)
      ASSERT_EQ(*zone.Word(range.start + at), tag + at);
    // The first of these may have to split a 2 MiB page.
    ASSERT_TRUE(zone->Release({range.start, kPageBytes}).ok());
    ASSERT_TRUE(zone->Release(range).ok());
  }
}

// The smaller zone is often full, and its threads compete for chunks.
TEST(PptLocks, RacingThreadsNeverShareOrLoseAPage) {
  for (const uint64_t bytes : {4 * kMiB, 32 * kMiB}) {
    SharedZone zone(bytes);
    const uint64_t free_at_first = zone->CountFreeBytes();
    {
      std::vector<std::jthread> threads;
      for (uint64_t thread = 0; thread < 6; thread++)
        threads.emplace_back([&, thread] { MovePagesAbout(zone, thread, Scaled(1000)); });
    }
    EXPECT_EQ(zone.CountProblems(), 0U);
    EXPECT_EQ(zone->CountFreeBytes(), free_at_first);
    EXPECT_LE(zone->free_bytes(), free_at_first);
    EXPECT_GE(zone->free_bytes(), free_at_first / 16 * 15);
  }
}

// A file that grows a page at a time, moves when it is 8 pages long, and is removed at 64.
void AppendOnce(SharedZone& zone, uint64_t group, uint64_t call) {
  const uint64_t length = call % 64 * kPageBytes;
  const VirtualAddress small = GroupSpace(group) + 8 * kPageBytes;
  const VirtualAddress large = Slot(group, 0);
  if (length == 8 * kPageBytes) {
    ASSERT_TRUE(zone->Pswap({{small, length}, large, std::nullopt}).ok());
  }
  ASSERT_TRUE(
      zone->Reserve({{(length < 8 * kPageBytes ? small : large) + length, kPageBytes}}).ok());
  if (call % 64 == 63) {
    ASSERT_TRUE(zone->Release({large, 64 * kPageBytes}).ok());
  }
}

TEST(PptLocks, TwoGroupsWriteNoLineInCommon) {
  SharedZone zone(256 * kMiB);
  constexpr uint64_t kCalls = 256;
  for (uint64_t call = 0; call < 2 * kCalls; call++) AppendOnce(zone, call % 2, call / 2);

  std::array<std::set<uintptr_t>, 2> written;
  const auto* const shared = reinterpret_cast<const std::byte*>(&zone.shared());
  std::vector<std::byte> before(shared, shared + sizeof(MemoryZone::Shared));
  for (uint64_t call = 0; call < 2 * kCalls; call++) {
    std::set<uintptr_t>& lines = written[call % 2];
    // The shared state is compared at each store, which sees it while the locks are held too.
    const auto compare = [&] {
      if (std::memcmp(before.data(), shared, before.size()) == 0) return;
      for (size_t at = 0; at < before.size(); at += kLineBytes) {
        if (std::memcmp(&before[at], shared + at, kLineBytes) == 0) continue;
        lines.insert(reinterpret_cast<uintptr_t>(shared + at) / kLineBytes);
        std::memcpy(&before[at], shared + at, kLineBytes);
      }
    };
    zone.observer.on_store = [&](const std::byte* start, size_t bytes) {
      const auto first = reinterpret_cast<uintptr_t>(start);
      for (uintptr_t line = first / kLineBytes; line * kLineBytes < first + bytes; line++)
        lines.insert(line);
      compare();
    };
    AppendOnce(zone, call % 2, call / 2);
    compare();
  }
  EXPECT_FALSE(written[0].empty());
  for (const uintptr_t line : written[0]) EXPECT_FALSE(written[1].contains(line));
}

// Runs `work` in a child that stops before its store of this number. Returns 0 if it had fewer.
pid_t StopChildAt(SharedZone& zone, int store, const std::function<void()>& work) {
  const pid_t child = fork();
  if (child == 0) {
    zone.observer.on_store = [&](const std::byte*, size_t) {
      if (store-- == 0) raise(SIGSTOP);
    };
    work();
    _exit(0);
  }
  int status = 0;
  waitpid(child, &status, WUNTRACED);
  return WIFSTOPPED(status) ? child : 0;
}

// The parameter is the log into whose space the child moves its pages.
class PptStops : public testing::TestWithParam<int> {};

TEST_P(PptStops, DelayOnlyTheirOwnLogsAndAreRepairedAfterADeath) {
  SharedZone zone(32 * kMiB);
  const uint64_t free_at_first = zone->CountFreeBytes();
  const VirtualRange from{GroupSpace(0) + kPageBytes, 3 * kPageBytes};
  const VirtualRange to{GroupSpace(GetParam()) + 16 * kPageBytes, from.bytes};
  const VirtualRange elsewhere{GroupSpace(3) + kPageBytes, 5 * kPageBytes};
  for (int store = 0;; store++) {
    SCOPED_TRACE(store);
    ASSERT_TRUE(zone->Reserve({from}).ok());
    const uint64_t* const page = zone.Word(from.start);
    const pid_t child = StopChildAt(zone, store, [&] {
      Ignore(zone->Pswap({from, to.start, std::nullopt}));
      Ignore(zone->Release({to.start + kPageBytes, kPageBytes}));
    });
    if (child == 0) break;
    {
      const Patience none(0);
      EXPECT_TRUE(zone->Reserve({elsewhere}).ok());
      EXPECT_TRUE(zone->Release(elsewhere).ok());
      EXPECT_TRUE(zone->RepairAbandoned().ok());
      // It has the lock of one of these at least.
      EXPECT_TRUE(zone->Reserve({{from.start, 0}}).code() == kLockBusy.code ||
                  zone->Reserve({{to.start, 0}}).code() == kLockBusy.code);
    }
    kill(child, SIGKILL);
    waitpid(child, nullptr, 0);
    // Taking any one of the dead child's locks repairs all that it was doing.
    if (store % 2 == 0) {
      ASSERT_TRUE(zone->RepairAbandoned().ok());
    } else {
      ASSERT_TRUE(zone->Reserve({{from.start, 0}}).ok() && zone->Reserve({{to.start, 0}}).ok());
    }
    ASSERT_EQ(zone.CountProblems(), 0U);
    ASSERT_NE(zone.Word(from.start) == page, zone.Word(to.start) == page);
    ASSERT_TRUE(zone->Release(from).ok() && zone->Release(to).ok());
    ASSERT_EQ(zone->CountFreeBytes(), free_at_first);
  }
}

INSTANTIATE_TEST_SUITE_P(, PptStops, testing::Values(0, 1), testing::PrintToStringParamName());

TEST(PptLocks, ThePagesPromisedToADeadProcessComeBackWhenTheZoneIsFull) {
  SharedZone zone(16 * kMiB);
  const pid_t child = StopChildAt(zone, 0, [&] {
    Ignore(zone->Reserve({{Slot(0, 0), 12 * kMiB}}));
  });
  ASSERT_NE(child, 0);
  EXPECT_EQ(zone->Reserve({{Slot(1, 0), 12 * kMiB}}).code(), ENOSPC);
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
  EXPECT_TRUE(zone->Reserve({{Slot(1, 0), 12 * kMiB}}).ok());
  EXPECT_EQ(zone.CountProblems(), 0U);
}

}  // namespace
}  // namespace mssdfs
