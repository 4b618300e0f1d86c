#include "tests/ulibfs/sharing/shared_lines.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <map>
#include <thread>

namespace mssdfs {
namespace {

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
      ready_ = true;
      TakeTurns(1);
      StoreWatch::AwaitTurn(1);
      StoreWatch::EndTurn();
      work_.after_batch(1, rounds_);
    });
    WarmUp(0);
    while (!ready_) std::this_thread::yield();
    Sharing sharing{2 * counted_rounds_ * work_.calls.size(), {}};
    {
      StoreWatch watch(other.native_handle());
      TakeTurns(0);
      StoreWatch::AwaitTurn(0);
      sharing.lines = watch.Finish();
    }
    StoreWatch::EndTurn();
    other.join();
    work_.after_batch(0, rounds_);
    return sharing;
  }

 private:
  // In these the watch learns who wrote each line last.
  static constexpr int kLearningRounds = 4;
  // On one core each of these is a time slice.
  static constexpr int kOverlaps = 30;

  void WarmUp(int thread) {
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
    work_.before_batch(thread, rounds_);
  }

  void TakeTurns(int thread) const {
    for (int round = 0; round < rounds_; round++) {
      for (const TwoThreads::Call& call : work_.calls) {
        StoreWatch::AwaitTurn(thread);
        if (round == rounds_ - counted_rounds_) StoreWatch::StartCounting();
        call(thread, round);
        StoreWatch::EndTurn();
      }
    }
  }

  const TwoThreads& work_;
  const int counted_rounds_;
  const int rounds_;
  std::array<std::atomic<uint64_t>, 2> progress_{};
  std::array<std::atomic<int>, 2> overlaps_{};  // rounds in which the other thread got on too
  std::atomic<bool> ready_ = false;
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
