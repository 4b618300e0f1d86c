#ifndef ULIBFS_ENGINE_MOUNTS_MAILBOX_H_
#define ULIBFS_ENGINE_MOUNTS_MAILBOX_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/device/neighbours.h"
#include "ulibfs/volume/futex.h"

namespace mssdfs {

// Messages from any of a volume's clients to one thread, in shared memory. Zeros are ready for use.
// It has no lock: a slot belongs to its sender until it is posted, and then to the receiver.
template <typename Message>
class Mailbox {
 public:
  enum class Phase : uint32_t {
    kFree,
    kTaken,    // the sender is filling it in
    kDraft,    // the receiver may look at it, but it is not yet posted
    kAwaited,  // posted, and the sender frees it once it is done
    kPosted,   // the receiver frees it
    kDone,
  };

  struct Slot {
    Phase phase() const { return Phase{state & 0xff}; }
    ClientId sender() const { return ClientId{state >> 8}; }
    bool Move(ClientId owner, Phase from, Phase to) {
      uint32_t seen = StateOf(owner, from);
      return state.compare_exchange_strong(seen, StateOf(owner, to));
    }

    alignas(64) std::atomic<uint32_t> state;
    uint64_t order;
    Message message;
  };

  // ---- For senders ----

  // Null if it is full.
  Slot* Take(ClientId sender, const Message& message) {
    for (Slot& slot : slots_) {
      if (slot.state != 0 || !slot.Move(sender, Phase::kFree, Phase::kTaken)) continue;
      slot.message = message;
      slot.state = StateOf(sender, Phase::kDraft);
      return &slot;
    }
    return nullptr;
  }
  // `how` is kAwaited or kPosted.
  void Post(Slot& draft, Phase how) {
    draft.order = orders_++;
    draft.state = StateOf(draft.sender(), how);
    Ring();
  }
  // Returns whether it is done, in which case it has been freed.
  bool Await(Slot& slot, int64_t nanoseconds) {
    const ClientId sender = slot.sender();
    SleepOn(slot.state, StateOf(sender, Phase::kAwaited), nanoseconds);
    return slot.Move(sender, Phase::kDone, Phase::kFree);
  }
  void StopWaiting(Slot& slot, ClientId sender) {
    if (!slot.Move(sender, Phase::kAwaited, Phase::kPosted))
      slot.Move(sender, Phase::kDone, Phase::kFree);
  }
  // What a dead sender has drafted may have happened, so that is posted.
  void Reap(ClientId dead) {
    for (Slot& slot : slots_) {
      if (slot.state == 0) continue;
      slot.Move(dead, Phase::kTaken, Phase::kFree);
      if (slot.Move(dead, Phase::kDraft, Phase::kPosted)) Ring();
      StopWaiting(slot, dead);
    }
  }

  // ---- For the receiver ----

  // Returns the oldest message, or null after a sleep.
  Slot* Next(int64_t nanoseconds) {
    const uint32_t rings = doorbell_;
    Slot* oldest = nullptr;
    for (Slot& slot : slots_) {
      const Phase phase = slot.phase();
      if (phase != Phase::kAwaited && phase != Phase::kPosted) continue;
      if (oldest == nullptr || slot.order < oldest->order) oldest = &slot;
    }
    // An older message may have been posted behind the search.
    if (rings != doorbell_) return nullptr;
    if (oldest == nullptr) SleepOn(doorbell_, rings, nanoseconds);
    return oldest;
  }
  void Finish(Slot& slot) {
    if (!slot.Move(slot.sender(), Phase::kAwaited, Phase::kDone)) return slot.state.store(0);
    WakeAll(slot.state);
  }
  void Ring() {
    doorbell_++;
    WakeAll(doorbell_);
  }
  const std::array<Slot, 64>& slots() const { return slots_; }

 private:
  static uint32_t StateOf(ClientId sender, Phase phase) {
    return phase == Phase::kFree ? 0 : Raw(sender) << 8 | static_cast<uint32_t>(phase);
  }

  std::atomic<uint32_t> doorbell_;
  std::atomic<uint64_t> orders_;
  std::array<Slot, 64> slots_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_MOUNTS_MAILBOX_H_
