#include "tests/ulibfs/sharing/shared_lines.h"

#include <fmt/core.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <ctime>
#include <map>
#include <thread>

namespace mssdfs {
namespace {

constexpr int64_t kTick = 1'000'000;  // the shortest that Linux has
// The time of CLOCK_REALTIME_COARSE, in nanoseconds, unless it is null.
std::atomic<const std::atomic<int64_t>*> slow_clock;

// It lives on the main thread's stack, which is not watched.
class Duet {
 public:
  Duet(const TwoThreads& work, int calls)
      : work_(work),
        counted_rounds_(std::max(1, calls / 2 / static_cast<int>(work.calls.size()))),
        rounds_(kLearningRounds + counted_rounds_) {}

  Sharing Run() {
    std::thread other([this] {
      WarmUp(1);
      TakeTurns(1, rounds_, Counting::kYes);
      InTurn(1, [&] { work_.after_batch(1, rounds_); });
    });
    WarmUp(0);
    Sharing sharing{2 * counted_rounds_ * work_.calls.size(), {}};
    StoreWatch::AwaitTurn(0);
    timespec now{};
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    time_ = now.tv_sec * 1'000'000'000 + now.tv_nsec + kTick;
    slow_clock = &time_;
    {
      StoreWatch watch(other.native_handle());
      TakeTurns(0, rounds_, Counting::kYes);
      StoreWatch::AwaitTurn(0);
      sharing.lines = watch.Finish();
    }
    slow_clock = nullptr;
    InTurn(0, [&] { work_.after_batch(0, rounds_); });
    other.join();
    return sharing;
  }

 private:
  enum class Counting { kNo, kYes };

  // In these the watch learns who wrote each line last.
  static constexpr int kLearningRounds = 4;
  // On one core each of these is a time slice.
  static constexpr int kOverlaps = 12;
  // Threads that keep meeting move apart. On many cores these take a fraction of a millisecond.
  static constexpr int kMeetingBatches = 4;
  static constexpr int kMeetingRounds = 30;

  template <typename Step>
  static void InTurn(int thread, const Step& step) {
    StoreWatch::AwaitTurn(thread);
    step();
    StoreWatch::EndTurn();
  }

  void RunSideBySide(int thread) {
    while (overlaps_[0] < kOverlaps || overlaps_[1] < kOverlaps) {
      work_.before_batch(thread, rounds_);
      for (int round = 0; round < rounds_; round++) {
        const uint64_t others = progress_[1 - thread];
        for (const TwoThreads::Call& call : work_.calls) call(thread, round);
        progress_[thread]++;
        if (progress_[1 - thread] != others) overlaps_[thread]++;
      }
      work_.after_batch(thread, rounds_);
    }
  }

  void WarmUp(int thread) {
    RunSideBySide(thread);
    for (int batch = 0; batch < kMeetingBatches; batch++) {
      InTurn(thread, [&] { work_.before_batch(thread, kMeetingRounds); });
      TakeTurns(thread, kMeetingRounds, Counting::kNo);
      InTurn(thread, [&] { work_.after_batch(thread, kMeetingRounds); });
    }
    InTurn(thread, [&] { work_.before_batch(thread, rounds_); });
  }

  void TakeTurns(int thread, int rounds, Counting counting) {
    for (int round = 0; round < rounds; round++) {
      for (const TwoThreads::Call& call : work_.calls) {
        InTurn(thread, [&] {
          if (counting == Counting::kYes && round == kLearningRounds) StoreWatch::StartCounting();
          call(thread, round);
          time_ += work_.nanoseconds_per_call;
        });
      }
    }
  }

  const TwoThreads& work_;
  const int counted_rounds_;
  const int rounds_;
  std::array<std::atomic<uint64_t>, 2> progress_{};
  std::array<std::atomic<int>, 2> overlaps_{};  // rounds in which the other thread got on too
  std::atomic<int64_t> time_ = 0;
};

}  // namespace

double Sharing::PerThousandCalls() const {
  uint64_t transfers = 0;
  for (const SharedLine& line : lines) transfers += line.transfers;
  return 1000 * static_cast<double>(transfers) / static_cast<double>(calls);
}

// Lines that one instruction writes are taken together, since they have one cause.
std::string Sharing::Describe() const {
  struct Cause {
    const SharedLine* worst;
    uint64_t lines = 0;
    uint64_t transfers = 0;
  };
  std::vector<Cause> causes;
  std::map<uintptr_t, size_t> places;
  for (const SharedLine& line : lines) {
    const auto [place, is_new] = places.emplace(line.instruction, causes.size());
    if (is_new) causes.push_back({&line});
    causes[place->second].lines++;
    causes[place->second].transfers += line.transfers;
  }
  std::ranges::stable_sort(causes, std::greater(), &Cause::transfers);
  causes.resize(std::min<size_t>(causes.size(), 12));
  std::string text;
  for (const Cause& cause : causes) {
    text += fmt::format("  {} times in {} calls: {}{}, by {}\n", cause.transfers, calls,
                        cause.worst->place,
                        cause.lines > 1 ? fmt::format(" and {} more", cause.lines - 1) : "",
                        DescribeInstruction(cause.worst->instruction));
  }
  return text;
}

Sharing CountSharing(const TwoThreads& work, int calls) { return Duet(work, calls).Run(); }

}  // namespace mssdfs

#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
// It takes the place of the C library's, for ulibfs too.
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const std::atomic<int64_t>* const slow = mssdfs::slow_clock;
  if (slow == nullptr || clock != CLOCK_REALTIME_COARSE)
    return static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  const int64_t now = *slow / mssdfs::kTick * mssdfs::kTick;
  *time = {now / 1'000'000'000, now % 1'000'000'000};
  return 0;
}
#endif
