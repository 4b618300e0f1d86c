#ifndef ULIBFS_ENGINE_OPEN_FILE_OFFSET_H_
#define ULIBFS_ENGINE_OPEN_FILE_OFFSET_H_

#include <atomic>
#include <cstdint>

#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// An open file's offset, which each read, write and seek uses and moves at one moment.
//
// A read or a seek can be done again, so it takes no lock and moves the offset by compare and swap.
// A write cannot, so it claims the offset under the file's lock. Whoever finds it claimed takes
// that lock, and claims it in turn. A claim that a failed or killed write has left does no more
// harm.
//
// The same word counts each Set. So a call that outlives a write fails though the offset is back
// where it was, and one that outlives a close cannot move the offset of whatever is opened next.
class FileOffset {
 public:
  // Past any real offset. See request::CedeOffset.
  static constexpr uint64_t kBeingCeded = kMaxFileBytes + 1;
  static constexpr uint64_t kCeded = kMaxFileBytes + 2;
  static Status CheckNotCeded(uint64_t offset) {
    return offset <= kMaxFileBytes ? Status() : Error{EREMOTE, "the kernel has the file's offset"};
  }

  struct Seen {
    uint64_t offset() const { return word % kOneSet; }
    bool claimed() const { return (word & kClaimed) != 0; }
    uint64_t word;
  };

  Seen Load() const { return {word_.load(std::memory_order_acquire)}; }
  // Fails if anything has changed since it was seen.
  bool Move(Seen seen, uint64_t offset) {
    if (offset == seen.offset()) return Load().word == seen.word;
    return word_.compare_exchange_strong(seen.word, seen.word - seen.offset() + offset);
  }

  // Just before the file's lock is taken, whose own locked instruction then publishes the claim and
  // saves Claim another. It stores one byte, and so cannot undo a Move.
  void ExpectClaim() {
    const std::atomic_ref top(reinterpret_cast<uint8_t*>(&word_)[sizeof(word_) - 1]);
    top.store(top.load(std::memory_order_relaxed) | kClaimed >> 56, std::memory_order_relaxed);
  }
  // Under the lock of a file that is still open for writing. Returns the offset, which nobody else
  // moves until Set or the unlock.
  uint64_t Claim() {
    const Seen seen = Load();
    return (seen.claimed() ? seen : Seen{word_.fetch_or(kClaimed)}).offset();
  }
  // Ends a claim, or begins a new use of the open file.
  void Set(uint64_t offset) {
    word_.store(((AlignDown(Load().word, kOneSet) + kOneSet) & ~kClaimed) | offset,
                std::memory_order_release);
  }

 private:
  static constexpr uint64_t kOneSet = 2 * kMaxFileBytes;
  static constexpr uint64_t kClaimed = uint64_t{1} << 63;

  std::atomic<uint64_t> word_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_OPEN_FILE_OFFSET_H_
