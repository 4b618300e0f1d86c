#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_SLOT_OWNER_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_SLOT_OWNER_H_

#include <atomic>
#include <cstdint>
#include <optional>

namespace mssdfs::service {

// Says which device CPU polls a slot: the one with the latest ticket. That one holds the slot while
// it has a command of it in hand. At any other time another may take it over.
class SlotOwner {
 public:
  using Ticket = uint64_t;

  bool any() const { return (state_.load() & kOwned) != 0; }
  bool held() const { return (state_.load() & kHeld) != 0; }
  bool Is(Ticket ticket) const {
    return (state_.load(std::memory_order_relaxed) & ~kHeld) == ticket;
  }

  // Makes the caller the owner, and holds the slot. It fails if the slot is held.
  std::optional<Ticket> TakeOver() {
    uint64_t state = state_.load();
    const Ticket ticket = (state | kOwned | kHeld) + 1 + kOwned;
    if ((state & kHeld) != 0 || !state_.compare_exchange_strong(state, ticket | kHeld)) return {};
    return ticket;
  }
  // Fails if the slot has been taken over.
  bool Hold(Ticket ticket) { return state_.compare_exchange_strong(ticket, ticket | kHeld); }
  // Each of these ends a hold. The second leaves the slot no owner.
  void Release(Ticket ticket) { state_.store(ticket, std::memory_order_release); }
  void Abandon(Ticket ticket) { state_ = ticket & ~kOwned; }

 private:
  static constexpr uint64_t kOwned = 1;
  static constexpr uint64_t kHeld = 2;

  std::atomic<uint64_t> state_{0};  // the higher bits count the owners
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_SLOT_OWNER_H_
