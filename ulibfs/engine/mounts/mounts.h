#ifndef ULIBFS_ENGINE_MOUNTS_MOUNTS_H_
#define ULIBFS_ENGINE_MOUNTS_MOUNTS_H_

#include <array>
#include <atomic>
#include <vector>

#include "ulibfs/engine/clients.h"
#include "ulibfs/engine/mounts/mount_state.h"
#include "ulibfs/engine/open/open_files.h"

namespace mssdfs {

inline constexpr Error kCachedElsewhere{EBUSY,
                                        "the file is mapped, or open through a mount, by another "
                                        "route whose pages this mapping could not share"};

// Keeps the kernels behind a volume's FUSE mounts in step with its other clients. A mount is known
// by its server's id, and these calls pass over the caller's own. Most of them wait for a server,
// so the caller holds none of the volume's locks.
class Mounts {
 public:
  // What a mount may be doing, of which others must take account.
  enum Role : uint32_t {
    kServes,
    kClaims,       // it may have claims on files
    kWatches,      // it wants events
    kCachesNames,  // and attributes, as the only client
    kRoles,
  };

  struct Shared {
    // A bit for each role that some mount has. Every read and write looks at it.
    alignas(2 * kLineBytes) std::atomic<uint32_t> roles;
    alignas(2 * kLineBytes) RobustMutex lock;  // guards the changes to `roles` and `mounts`
    std::array<ClientSet, kRoles> mounts;
    ClientSet ever_served;
    std::atomic<uint64_t> joins;
    // A file with no name may be waiting for a server to close it.
    std::atomic<bool> closes_due;
    std::array<MountState, kMaxClients> states;
  };

  // Brackets a change to a file's bytes or size. When it ends, no mount shows the old ones.
  class Change {
   public:
    // With kOwn it concerns the caller's mount alone, for a write that has bypassed its cache.
    enum class Audience { kOthers, kOwn };

    Change(Mounts& mounts, InodeNumber inode, Interval bytes,
           Audience audience = Audience::kOthers);
    Change(const Change&) = delete;
    ~Change();

    // For a write that has landed elsewhere than was expected.
    void Extend(Interval bytes);

   private:
    Mounts& mounts_;
    const Audience audience_;
    MountCommand command_;
    ClientId writer_{};  // the one mount whose pages may be dirty
    Mailbox<MountCommand>::Slot* draft_ = nullptr;
  };

  Mounts(Shared& shared, const Clients& clients, OpenFiles& open_files)
      : shared_(shared), clients_(clients), open_files_(open_files) {}

  bool Any(Role role) const { return (shared_.roles & 1U << role) != 0; }
  // Whether a change to a file needs more than making it.
  bool AnyObserves() const { return (shared_.roles & (1U << kClaims | 1U << kWatches)) != 0; }
  MountState& StateOf(ClientId mount) const { return shared_.states[Raw(mount)]; }
  bool MayBeClaimed(InodeNumber inode) const {
    return Any(kClaims) && open_files_.BucketOf(inode).may_have_claims;
  }
  // It waits for nothing, and lists a mount once for each of its claims.
  std::vector<CacheClaim> ClaimsOn(InodeNumber inode) const;
  bool HasClaim(InodeNumber inode, CacheClaim::Level level) const;
  // Whether another mount's cache rules out a second copy of the file's pages.
  bool Conflicts(InodeNumber inode, bool writable) const {
    return writable ? !ClaimsOn(inode).empty() : HasClaim(inode, CacheClaim::Level::kWrite);
  }
  std::optional<mount_link::Address> Find(uint64_t name) const;

  // For a new client. It returns once no mount trusts its names or attributes.
  void Join();
  // Returns once the file has the stores to these bytes through mounts, or all files for kNone.
  Status SaveStores(InodeNumber inode, Interval bytes);
  // For a change that no Change has bracketed.
  void Refresh(InodeNumber inode, Interval bytes = kWholeFile);
  // The kernel does not wait for a close, so a claim or an open file may be about to end. This
  // waits for that, but not for long.
  void CatchUp();
  void ExpectCloses();
  void CatchUpIfDue();
  bool MayBeWatched(InodeNumber inode) const;
  // Posts the event to the mounts that may want it, and waits a while if it changes names.
  void Announce(MountEvent event);
  // It may be repeated, and waits for nothing.
  void Reap(ClientId dead);

  // ---- For a server ----

  MountState& own() const { return StateOf(clients_.self()); }
  void SetRole(Role role, bool has) { SetRole(clients_.self(), role, has); }
  void Leave() { Reap(clients_.self()); }
  // It does not wait for the command to be carried out.
  void PostToOwn(const MountCommand& command);
  // It rises with every new client.
  uint64_t joins() const { return shared_.joins; }
  // Runs write(part) for the parts of a dirty page's `bytes` that no Change covers. One thread at a
  // time calls it.
  Status WriteBack(InodeNumber inode, Interval bytes, FunctionRef<Status(Interval)> write);

 private:
  static constexpr int64_t kForever = INT64_MAX;

  void SetRole(ClientId mount, Role role, bool has);
  bool Serves(ClientId mount) const;
  void ForEachOther(Role role, FunctionRef<void(ClientId)> visit) const;
  // The mounts that have claims of at least this level, each once.
  std::vector<ClientId> Claimants(InodeNumber inode, CacheClaim::Level level) const;
  // These give up if the server dies, or at `deadline`.
  template <typename Message>
  typename Mailbox<Message>::Slot* Draft(ClientId mount, Mailbox<Message>& box,
                                         const Message& message, int64_t deadline);
  template <typename Message>
  void Deliver(ClientId mount, Mailbox<Message>& box, typename Mailbox<Message>::Slot* draft,
               int64_t deadline);
  void Command(ClientId mount, const MountCommand& command, int64_t deadline = kForever);

  Shared& shared_;
  const Clients& clients_;
  OpenFiles& open_files_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_MOUNTS_MOUNTS_H_
