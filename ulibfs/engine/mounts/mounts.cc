#include "ulibfs/engine/mounts/mounts.h"

#include <sched.h>

#include <algorithm>
#include <bit>

#include "ulibfs/base/cancellation.h"

namespace mssdfs {
namespace {

using ClaimLevel = CacheClaim::Level;

// How often a waiter looks whether the server has died.
constexpr int64_t kServerCheckInterval = 50'000'000;
// For waits that a stopped server must not make endless.
constexpr int64_t kBriefWait = 200'000'000;

}  // namespace

void Mounts::SetRole(ClientId mount, Role role, bool has) {
  const RobustGuard guard(shared_.lock);
  has ? shared_.mounts[role].Add(mount) : shared_.mounts[role].Remove(mount);
  if (has) shared_.ever_served.Add(mount);
  uint32_t roles = 0;
  for (uint32_t each = 0; each < kRoles; each++)
    roles |= shared_.mounts[each].empty() ? 0 : 1U << each;
  shared_.roles = roles;
}

bool Mounts::Serves(ClientId mount) const {
  const NoCancellation no_cancellation;
  return shared_.mounts[kServes].Has(mount) && clients_.Alive(mount);
}

void Mounts::ForEachOther(Role role, FunctionRef<void(ClientId)> visit) const {
  if (!Any(role)) return;
  shared_.mounts[role].ForEach([&](ClientId mount) {
    if (mount != clients_.self()) visit(mount);
  });
}

std::vector<CacheClaim> Mounts::ClaimsOn(InodeNumber inode) const {
  if (!MayBeClaimed(inode)) return {};
  std::vector<CacheClaim> claims = open_files_.ClaimsOn(inode);
  std::erase_if(claims, [&](CacheClaim claim) { return claim.mount() == clients_.self(); });
  return claims;
}

bool Mounts::HasClaim(InodeNumber inode, ClaimLevel level) const {
  return std::ranges::count(ClaimsOn(inode), level, &CacheClaim::level) != 0;
}

std::optional<mount_link::Address> Mounts::Find(uint64_t name) const {
  std::optional<mount_link::Address> found;
  ForEachOther(kServes, [&](ClientId mount) {
    if (StateOf(mount).address.name == name) found = StateOf(mount).address;
  });
  return found;
}

std::vector<ClientId> Mounts::Claimants(InodeNumber inode, ClaimLevel level) const {
  std::vector<ClientId> mounts;
  for (const CacheClaim claim : ClaimsOn(inode)) {
    if (claim.level >= level && std::ranges::find(mounts, claim.mount()) == mounts.end())
      mounts.push_back(claim.mount());
  }
  return mounts;
}

template <typename Message>
typename Mailbox<Message>::Slot* Mounts::Draft(ClientId mount, Mailbox<Message>& box,
                                               const Message& message, int64_t deadline) {
  const WaitNote note(&box);
  while (shared_.mounts[kServes].Has(mount)) {
    if (auto* const slot = box.Take(clients_.self(), message)) return slot;
    if (!Serves(mount) || SteadyNow() > deadline) break;
    const Patience endless(Patience::kEndless);
    Patience::Nap();
  }
  return nullptr;
}

template <typename Message>
void Mounts::Deliver(ClientId mount, Mailbox<Message>& box, typename Mailbox<Message>::Slot* draft,
                     int64_t deadline) {
  if (draft == nullptr) return;
  const WaitNote note(&box);
  box.Post(*draft, Mailbox<Message>::Phase::kAwaited);
  while (!box.Await(*draft, kServerCheckInterval)) {
    if (!Serves(mount) || SteadyNow() > deadline) return box.StopWaiting(*draft, clients_.self());
  }
}

void Mounts::Command(ClientId mount, const MountCommand& command, int64_t deadline) {
  Mailbox<MountCommand>& box = StateOf(mount).commands;
  Deliver(mount, box, Draft(mount, box, command, deadline), deadline);
}

// A server takes the role and then looks for other clients, and this does the reverse.
void Mounts::Join() {
  shared_.joins++;
  ForEachOther(kCachesNames,
               [&](ClientId mount) { Command(mount, {MountCommand::Kind::kRecall}); });
}

Status Mounts::SaveStores(InodeNumber inode, Interval bytes) {
  const MountCommand command{MountCommand::Kind::kSaveStores, inode, bytes.Within(kWholeFile)};
  Status status;
  const auto save = [&](ClientId mount) {
    const MountState& state = StateOf(mount);
    const uint32_t failures = state.failures;
    Command(mount, command);
    if (state.failures != failures)
      status = Error{state.last_failure, "stores to a mapping could not be written back"};
  };
  if (inode == InodeNumber::kNone) {
    ForEachOther(kClaims, save);
  } else if (!command.bytes.empty()) {
    std::ranges::for_each(Claimants(inode, ClaimLevel::kWrite), save);
  }
  return status;
}

void Mounts::Refresh(InodeNumber inode, Interval bytes) {
  for (const ClientId mount : Claimants(inode, ClaimLevel::kRead))
    Command(mount, {MountCommand::Kind::kRefresh, inode, bytes});
}

void Mounts::CatchUp() {
  ForEachOther(kServes, [&](ClientId mount) {
    Command(mount, {MountCommand::Kind::kCatchUp}, SteadyNow() + kBriefWait);
  });
}

void Mounts::ExpectCloses() {
  if (Any(kServes) && !shared_.closes_due) shared_.closes_due = true;
}

void Mounts::CatchUpIfDue() {
  if (shared_.closes_due && shared_.closes_due.exchange(false)) CatchUp();
}

bool Mounts::MayBeWatched(InodeNumber inode) const {
  bool watched = false;
  ForEachOther(kWatches, [&](ClientId mount) { watched |= StateOf(mount).watched.Has(inode); });
  return watched;
}

void Mounts::Announce(MountEvent event) {
  using Kind = MountEvent::Kind;
  const bool adds_name = event.kind == Kind::kCreate || event.kind == Kind::kRename;
  // A server's kernel holds the directory's lock, which another mount's echo may be waiting for.
  const bool waits = event.kind != Kind::kModify && !shared_.mounts[kServes].Has(clients_.self());
  shared_.mounts[kWatches].ForEach([&](ClientId mount) {
    MountState& state = StateOf(mount);
    const auto wanted = [&](FileId id) {
      return id != FileId{} && state.watched.Has(NumberOf(id));
    };
    event.own = mount == clients_.self();
    if ((event.own && !adds_name && event.kind != Kind::kDelete) ||
        !(wanted(event.file.id) || wanted(event.name.directory) ||
          wanted(event.new_name.directory) || wanted(event.replaced.id))) {
      return;
    }
    if (adds_name) state.watched.Add(NumberOf(event.file.id));
    if (event.replaced.id != FileId{}) state.watched.Add(NumberOf(event.replaced.id));
    // One of a file's two may be in the middle of its echo, but the other is still to come.
    const auto same = [&](const Mailbox<MountEvent>::Slot& slot) {
      return slot.phase() == Mailbox<MountEvent>::Phase::kPosted &&
             slot.message.kind == Kind::kModify && slot.message.file.id == event.file.id;
    };
    if (event.kind == Kind::kModify && std::ranges::count_if(state.events.slots(), same) >= 2)
      return;
    const int64_t deadline = SteadyNow() + 5 * kBriefWait;
    auto* const draft = Draft(mount, state.events, event, deadline);
    if (waits) return Deliver(mount, state.events, draft, deadline);
    if (draft != nullptr) state.events.Post(*draft, Mailbox<MountEvent>::Phase::kPosted);
  });
}

void Mounts::Reap(ClientId dead) {
  for (uint32_t role = 0; role < kRoles; role++) {
    if (shared_.mounts[role].Has(dead)) SetRole(dead, Role{role}, false);
  }
  shared_.ever_served.ForEach([&](ClientId mount) {
    StateOf(mount).commands.Reap(dead);
    StateOf(mount).events.Reap(dead);
  });
}

void Mounts::PostToOwn(const MountCommand& command) {
  Mailbox<MountCommand>& box = own().commands;
  if (auto* const draft = Draft(clients_.self(), box, command, SteadyNow() + kBriefWait))
    box.Post(*draft, Mailbox<MountCommand>::Phase::kPosted);
}

// This makes the count odd and then looks for drafts, and a Change does the reverse.
Status Mounts::WriteBack(InodeNumber inode, Interval bytes, FunctionRef<Status(Interval)> write) {
  using Phase = Mailbox<MountCommand>::Phase;
  MountState& state = own();
  state.write_backs |= 1;
  std::vector<Interval> changing;
  for (const auto& slot : state.commands.slots()) {
    const Phase phase = slot.phase();
    if (phase < Phase::kDraft || phase == Phase::kDone) continue;
    const MountCommand command = slot.message;
    if (command.kind == MountCommand::Kind::kChanged && command.inode == inode &&
        !command.bytes.Within(bytes).empty() &&
        (phase != Phase::kDraft || clients_.Alive(slot.sender()))) {
      changing.push_back(command.bytes.Within(bytes));
    }
  }
  std::ranges::sort(changing, {}, &Interval::begin);
  changing.push_back({bytes.end, bytes.end});
  Status status;
  for (const Interval skipped : changing) {
    if (status.ok() && bytes.begin < skipped.begin) status = write({bytes.begin, skipped.begin});
    bytes.begin = std::max(bytes.begin, skipped.end);
  }
  if (!status.ok()) {
    state.last_failure = status.code();
    state.failures++;
  }
  state.write_backs++;
  return status;
}

Mounts::Change::Change(Mounts& mounts, InodeNumber inode, Interval bytes, Audience audience)
    : mounts_(mounts),
      audience_(audience),
      command_{MountCommand::Kind::kChanged, inode, bytes.Within(kWholeFile)} {
  writer_ = mounts.clients_.self();
  if (audience == Audience::kOthers) {
    const std::vector<ClientId> writers = mounts.Claimants(inode, ClaimLevel::kWrite);
    if (writers.empty()) return;
    writer_ = writers.front();
  }
  MountState& state = mounts.StateOf(writer_);
  draft_ = mounts.Draft(writer_, state.commands, command_, kForever);
  const uint32_t seen = state.write_backs;
  while (seen % 2 != 0 && state.write_backs == seen && mounts.Serves(writer_)) sched_yield();
}

void Mounts::Change::Extend(Interval bytes) {
  command_.bytes =
      Interval{std::min(command_.bytes.begin, bytes.begin), std::max(command_.bytes.end, bytes.end)}
          .Within(kWholeFile);
}

// A claim may have begun since the start, and have read the old bytes.
Mounts::Change::~Change() {
  const bool as_drafted =
      draft_ != nullptr && draft_->message.bytes.size() == command_.bytes.size();
  mounts_.Deliver(writer_, mounts_.StateOf(writer_).commands, draft_, kForever);
  const MountCommand save{MountCommand::Kind::kRefresh, command_.inode, command_.bytes};
  if (audience_ == Audience::kOwn) {
    if (!as_drafted) mounts_.Command(writer_, save);
    return;
  }
  for (const ClientId mount : mounts_.Claimants(command_.inode, ClaimLevel::kRead)) {
    if (!as_drafted || mount != writer_) mounts_.Command(mount, save);
  }
}

}  // namespace mssdfs
