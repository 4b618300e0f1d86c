// Commands that make, copy and close descriptors.
#include "tools/serve/commands/job.h"
#include "ulibfs/remote/outputs.h"

namespace mssdfs::service {
namespace {

using remote::Op;
using Entry = Descriptors::Entry;

// Gives the entry the lowest free descriptor from `from` on.
Value Install(Session& session, int from, const Entry& entry) {
  const std::lock_guard lock(session.mutex);
  if (session.ended) return Error{ENOTCONN};
  Descriptors& descriptors = session.descriptors.For(from);
  const int fd = TRY(descriptors.LowestFree(from));
  descriptors.Replace(fd, entry);
  return fd;
}

// Gives a descriptor to what open() opens. The limits come first, so a refusal creates nothing.
template <typename Open>
Value OpenWith(Job& job, const Open& open, int from = 0, MappingLeases::Lease lease = nullptr) {
  Controller& controller = job.controller;
  {
    const std::lock_guard lock(job.session.mutex);
    TRY(job.session.descriptors.For(from).LowestFree(from));
  }
  Result<Claim> claim = controller.accounts.ClaimOpenFile(*job.caller->account);
  if (!claim.ok()) {
    controller.sessions.Reap();
    claim = TRY(controller.accounts.ClaimOpenFile(*job.caller->account));
  }
  std::unique_lock truncating(controller.merges, std::defer_lock);
  if ((job.command.flags & O_TRUNC) != 0) truncating.lock();
  const Value fd = open();
  if ((job.command.flags & O_TRUNC) != 0) controller.engine.NoteChange();
  TRY(fd);
  const Entry entry{std::make_shared<ServedFile>(controller.engine, controller.files, claim.Take(),
                                                 static_cast<int>(*fd), std::move(lease)),
                    (job.command.flags & O_CLOEXEC) != 0};
  job.reply.inode = Raw(entry.file->handle().inode);
  return Install(job.session, from, entry);
}

Value Open(Job& job) {
  return OpenWith(job, [&] {
    return Checked(
        ulibfs_openat(job.volume(), job.fd, job.path, job.command.flags, job.command.mode));
  });
}

// Runs one call of the engine as root.
template <typename Work>
Value AsRoot(const Job& job, const Work& work) {
  Identity::Guest root = job.caller->guests[0];
  root.ids.effective.privileged = true;
  Identity::Host(&root, 0);
  const Value result = Checked(work());
  Identity::Host(job.caller->guests.data(), 0);
  return result;
}

// An ordinary user's server may open what that user owns, whose mode the user could change anyway.
Value ReopenEngines(const Job& job, int fd) {
  const auto reopen = [&] { return ulibfs_reopen(job.volume(), fd, job.command.flags); };
  struct stat status = {};
  const bool owned = job.caller->checks_for_itself &&
                     ulibfs_fstat(job.volume(), fd, &status) == 0 &&
                     status.st_uid == job.caller->user;
  return owned ? AsRoot(job, reopen) : Checked(reopen());
}

Value Reopen(Job& job) {
  return OpenWith(job, [&] { return ReopenEngines(job, job.fd); });
}

// For an ordinary user an id stands for a walk that has been made, as an O_PATH descriptor does.
Value OpenKnownId(const Job& job, uint64_t id) {
  if (id != ULIBFS_ROOT_ID) {
    const std::lock_guard lock(job.session.mutex);
    if (!job.session.known_ids.contains(id)) {
      return Error{ESTALE, "this process has not been given that id, or must ask for it again"};
    }
  }
  const auto node = static_cast<int>(
      TRY(AsRoot(job, [&] { return ulibfs_open_by_id(job.volume(), id, O_PATH); })));
  const Value opened = ReopenEngines(job, node);
  ulibfs_close(job.volume(), node);
  return opened;
}

Value OpenById(Job& job) {
  const auto id = static_cast<uint64_t>(job.command.offset);
  return OpenWith(job, [&] {
    return job.caller->user == 0 ? Checked(ulibfs_open_by_id(job.volume(), id, job.command.flags))
                                 : OpenKnownId(job, id);
  });
}

Value Identify(Job& job) {
  TRY(job.Filled<remote::Identification>([&](auto* /*output*/) {
    auto* found = reinterpret_cast<remote::Identification*>(job.data);
    return ulibfs_identify(job.volume(), job.fd, job.path, &found->id, &found->status);
  }));
  Session& session = job.session;
  const std::lock_guard lock(session.mutex);
  if (job.caller->user == 0 || session.ended) return 0;
  if (session.account.known_ids >= Accounts::kKnownIdsOfUser) {
    session.account.known_ids -= std::exchange(session.known_ids, {}).size();
  }
  if (session.known_ids.insert(reinterpret_cast<remote::Identification*>(job.data)->id).second) {
    session.account.known_ids++;
  }
  return 0;
}

// For a file that has just lost descriptor `fd`.
Status LetGo(Job& job, int fd, const std::shared_ptr<ServedFile>& file) {
  if (file == nullptr) return {};
  job.file = job.other_file = nullptr;
  const Handle& handle = file->handle();
  if (job.session.has_record_locks && fd < remote::kFirstHold && (handle.flags & O_PATH) == 0) {
    TRY(job.controller.engine.ChangeLocks(
        [&](FileLocks& locks) { locks.DropOfProcess(job.session.lock_owner(), handle.inode); }));
  }
  if (file.use_count() != 1) return {};
  // use_count orders nothing, but dropping a reference does.
  std::shared_ptr<ServedFile>(file).reset();
  return file->Close();
}

Value Close(Job& job) {
  const int fd = job.command.fd;
  std::unique_lock lock(job.session.mutex);
  Descriptors& descriptors = job.session.descriptors.For(fd);
  if (descriptors.Find(fd) == nullptr) return Error{EBADF};
  const std::shared_ptr<ServedFile> file = descriptors.Replace(fd, {});
  lock.unlock();
  TRY(LetGo(job, fd, file));
  return 0;
}

Value Dup2(Job& job) {
  const int target = job.command.other_fd;
  std::unique_lock lock(job.session.mutex);
  Descriptors& descriptors = job.session.descriptors.plain;
  if (job.file == nullptr || !descriptors.InRange(target) || job.session.ended) return Error{EBADF};
  if (target == job.command.fd) return target;
  const std::shared_ptr<ServedFile> replaced = descriptors.Replace(target, {job.file});
  lock.unlock();
  TRY(LetGo(job, target, replaced));
  return target;
}

Value Control(Job& job) {
  if (job.file == nullptr) return Error{EBADF};
  const int command = job.command.flags;
  const auto number = static_cast<int>(job.command.mode);
  if (command == F_DUPFD || command == F_DUPFD_CLOEXEC) {
    if (number < 0 || number >= remote::kMaxDescriptors) return Error{EINVAL};
    return Install(job.session, number, {job.file, command == F_DUPFD_CLOEXEC});
  }
  if (command == F_GETFD || command == F_SETFD) {
    const std::lock_guard lock(job.session.mutex);
    Entry* entry = job.session.descriptors.plain.Find(job.command.fd);
    if (entry == nullptr) return Error{EBADF};
    if (command == F_GETFD) return entry->close_on_exec ? FD_CLOEXEC : 0;
    entry->close_on_exec = (number & FD_CLOEXEC) != 0;
    return 0;
  }
  // With any other command the engine might take the number for a pointer.
  const int known = command == F_GETFL || command == F_SETFL ? command : -1;
  return Checked(ulibfs_fcntl(job.volume(), job.fd, known, intptr_t{number}));
}

// With the access that the descriptor has, and none of its O_APPEND, offset or locks.
Value HoldWith(Job& job, MappingLeases::Lease lease) {
  const Handle handle = TRY(FindHandle(job.controller.engine.mount(), job.fd));
  if (!handle.readable()) return Error{EACCES, "the descriptor is not open for reading"};
  const auto reopen = [&] { return ulibfs_reopen(job.volume(), job.fd, handle.access()); };
  return OpenWith(
      job, [&] { return AsRoot(job, reopen); }, remote::kFirstHold, std::move(lease));
}

Value Hold(Job& job) { return HoldWith(job, nullptr); }

// The lease goes with a descriptor, so a child of fork shares it and a death releases it.
Value Lease(Job& job) {
  if (job.file == nullptr) return Error{EBADF};
  const Handle& handle = job.file->handle();
  if (handle.access() != O_RDWR) return Error{EACCES, "the file was not open for writing"};
  const MappingLeases::Holder holder{static_cast<uint64_t>(job.command.offset),
                                     job.file->is_wal_index()};
  const auto take = [&] { return job.controller.mapping_leases.Take(Raw(handle.inode), holder); };
  Result<MappingLeases::Grant> grant = take();
  if (!grant.ok()) {
    // A holder that has died may not have been noticed yet.
    job.controller.sessions.Reap();
    grant = TRY(take());
  }
  TRY(job.Filled<remote::LeaseTerms>([&](remote::LeaseTerms* terms) {
    if (terms != nullptr) *terms = {grant->is_new, grant->lease->wal_index};
    return 0;
  }));
  return HoldWith(job, std::move(grant->lease));
}

Result<std::shared_ptr<Session>> HeirOf(const Job& job) {
  if (job.has(remote::kNullInput) || job.command.input_bytes < sizeof(remote::Token)) {
    return Error{EPROTO, "the command has no token"};
  }
  return job.controller.sessions.FindAnchor(*job.Input<remote::Token>());
}

Status TransferLocks(const Job& job, Session& from, Session& to,
                     FunctionRef<bool(const FileLock&)> chosen) {
  if (!from.has_record_locks) return {};
  to.has_record_locks = true;
  return job.controller.engine.ChangeLocks([&](FileLocks& locks) {
    // One that has ended would never release them.
    if (!to.ended) locks.Transfer(from.lock_owner(), to.lock_owner(), chosen);
  });
}

Value Bequeath(Job& job) {
  const std::shared_ptr<Session> heir = TRY(HeirOf(job));
  const std::span fds(reinterpret_cast<const int*>(job.data + sizeof(remote::Token)),
                      (job.command.input_bytes - sizeof(remote::Token)) / sizeof(int));
  const auto kept = static_cast<uint64_t>(job.command.length);
  if (kept > fds.size() || fds.size() > size_t{2} * remote::kMaxDescriptors) {
    return Error{EPROTO, "the command's list of descriptors has the wrong length"};
  }
  DescriptorSets bequest;
  std::unordered_set<InodeNumber> closing;
  {
    const std::lock_guard lock(job.session.mutex);
    for (size_t i = 0; i < fds.size(); i++) {
      const Entry* entry = job.session.descriptors.plain.Find(fds[i]);
      if (entry == nullptr && i < kept) return Error{EBADF};
      if (i < kept) {
        bequest.plain.Replace(fds[i], *entry);
      } else if (entry != nullptr && (entry->file->handle().flags & O_PATH) == 0) {
        closing.insert(entry->file->handle().inode);
      }
    }
  }
  {
    const std::lock_guard lock(heir->mutex);
    if (!heir->ended) std::swap(heir->descriptors, bequest);
  }
  TRY(TransferLocks(job, job.session, *heir,
                    [&](const FileLock& lock) { return !closing.contains(lock.inode); }));
  return 0;
}

Value Inherit(Job& job) {
  const std::shared_ptr<Session> heir = TRY(HeirOf(job));
  std::unique_lock lock(heir->mutex);
  const Entry* entry = heir->descriptors.plain.Find(job.command.flags);
  if (entry == nullptr) return Error{ESTALE, "the open file was not handed over"};
  const Entry copy{entry->file};
  lock.unlock();
  return Install(job.session, 0, copy);
}

Value TakeLocks(Job& job) {
  const std::shared_ptr<Session> heir = TRY(HeirOf(job));
  TRY(TransferLocks(job, *heir, job.session,
                    [&](const FileLock& lock) { return lock.pid == job.session.peer.pid; }));
  return 0;
}

Value CloseAll(Job& job) {
  job.controller.sessions.Empty(job.session);
  return 0;
}

constexpr Rule kDescriptorRules[] = {
    {Op::kOpen, Open},
    {Op::kReopen, Reopen},
    {Op::kOpenById, OpenById},
    {Op::kIdentify, Identify, {}, sizeof(remote::Identification)},
    {Op::kClose, Close},
    {Op::kDup2, Dup2},
    {Op::kControl, Control},
    {Op::kHold, Hold},
    {Op::kLease, Lease, {}, sizeof(remote::LeaseTerms)},
    {Op::kBequeath, Bequeath, {}, 0, Rule::kAnySize},
    {Op::kInherit, Inherit, {}, 0, sizeof(remote::Token)},
    {Op::kTakeLocks, TakeLocks, {}, 0, sizeof(remote::Token)},
    {Op::kCloseAll, CloseAll},
};

}  // namespace

std::span<const Rule> DescriptorRules() { return kDescriptorRules; }

}  // namespace mssdfs::service
