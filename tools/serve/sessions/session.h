#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_SESSION_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_SESSION_H_

#include <sys/mman.h>

#include <memory>
#include <mutex>
#include <unordered_set>

#include "tools/serve/sessions/descriptors.h"
#include "tools/serve/sessions/peer.h"
#include "tools/serve/sessions/slot_owner.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::service {

inline Identity::Route RouteOf(const remote::Command& command) {
  return {command.umask, (command.options & remote::kReadOnlyMount) != 0};
}

// For whom a command runs. It is replaced and never changed, so a running command keeps its own.
struct Caller {
  // Makes this thread's requests to the engine this caller's.
  void Impersonate(const remote::Command& command) const {
    Identity::Impersonate(&ids[(command.options & remote::kGrafted) != 0 ? 1 : 0],
                          RouteOf(command));
  }

  // As the kernel named it. `ids` differ only after ulibfs_act_for.
  uint32_t user = 0;
  Account* account = nullptr;
  bool checks_for_itself = false;    // an ordinary user's ulibfs_caller::privileged
  std::array<Identity::Ids, 2> ids;  // the second is grafted
};

// The service's own knowledge of a slot, since what the ring says proves nothing.
struct alignas(kLineBytes) SlotState {
  SlotOwner owner;
  // Only the holder changes these two.
  std::atomic<uint32_t> answered{0};
  std::shared_ptr<const Caller> caller;  // of the last command
};

// What the service knows of one socket.
struct Session {
  enum class Role { kStranger, kClient, kAnchor };

  Session(UniqueFd connected, Peer who, Account& whose, Claim connection)
      : socket(std::move(connected)),
        peer(std::move(who)),
        account(whose),
        claim(std::move(connection)) {}

  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  // A client could keep the ring after hanging up, and its pages are the service's.
  ~Session() {
    for (const auto& bytes : ring_reach) account.ring_bytes -= bytes;
    if (ring_memory.data() != nullptr && !owed_replies)
      madvise(ring_memory.data(), ring_memory.bytes(), MADV_REMOVE);
  }

  // Counts the ring's memory that a command may touch: `bytes` of a slot, or of the bulk.
  Status Reach(uint32_t area, uint32_t bytes) {
    for (uint32_t reached = ring_reach[area]; reached < bytes;) {
      const uint32_t more = bytes - reached;
      if (account.ring_bytes + more > Accounts::kRingBytesOfUser) {
        return Error{ENOMEM, "this user's rings hold as much memory as the service allows, 2 GiB"};
      }
      if (!ring_reach[area].compare_exchange_strong(reached, bytes)) continue;
      account.ring_bytes += more;
      break;
    }
    return {};
  }

  // Requires `mutex`.
  void SetCaller(std::shared_ptr<const Caller> next) {
    caller = std::move(next);
    latest_caller = caller.get();
  }
  // For the slot's holder. The result lasts until the slot's next command.
  const Caller& CallerFor(uint32_t slot) {
    std::shared_ptr<const Caller>& last = slots[slot].caller;
    if (last.get() != latest_caller.load()) {
      const std::lock_guard lock(mutex);
      last = caller;
    }
    return *last;
  }

  // A descriptor's number is not reused while this exists.
  uint32_t id() const { return socket.get() + 1; }
  remote::Ring& ring() const { return *reinterpret_cast<remote::Ring*>(ring_memory.data()); }

  const UniqueFd socket;
  const Peer peer;
  Account& account;

  std::mutex conversation;  // held while a message is dealt with, and taken before any other lock
  // These two are set before the role.
  Token token{};
  Mapping ring_memory;
  std::atomic<Role> role{Role::kStranger};

  std::atomic<bool> has_record_locks{false};
  std::array<std::atomic<uint32_t>, remote::kSlots + 1> ring_reach{};
  // The service is ending, and the client has yet to read them.
  std::atomic<bool> owed_replies{false};
  // Every command reads these two. They change under `mutex`.
  std::atomic<bool> ended{false};
  std::atomic<const Caller*> latest_caller{nullptr};
  std::array<SlotState, remote::kSlots> slots;

  std::mutex mutex;  // guards the rest; only the descriptors' own locks are taken under it
  Claim claim;
  std::shared_ptr<const Caller> caller;
  DescriptorSets descriptors;
  std::unordered_set<FileId> known_ids;  // those by which an ordinary user may name files
};

// For `subject`, from what the kernel has said of `witness`: itself, or a later connection.
inline std::shared_ptr<const Caller> MakeCaller(const Session& subject, const Session& witness,
                                                const ucred& real) {
  const Credentials& effective = witness.peer.effective;
  const Identity::Ids ids{.effective = effective,
                          .real = {real.uid, real.gid, effective.groups},
                          .pid = witness.peer.pid,
                          .session = subject.id()};
  Caller caller{.user = effective.uid, .account = &witness.account, .ids = {ids, ids}};
  caller.ids[1].effective.grafted = caller.ids[1].real.grafted = true;
  return std::make_shared<const Caller>(std::move(caller));
}

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_SESSION_H_
