// Commands that make, copy and close descriptors.
#include "tools/serve/commands/job.h"

namespace mssdfs::service {
namespace {

using Entry = DescriptorTable::Entry;

// Gives the entry the lowest free descriptor from `from` on.
Result<int> Install(Session& session, int from, const Entry& entry) {
  const std::lock_guard lock(session.mutex);
  if (session.ended) return Error{ENOTCONN};
  DescriptorTable& descriptors = session.descriptors.For(from);
  const int fd = TRY(descriptors.LowestFree(from));
  descriptors.Replace(fd, entry);
  return fd;
}

// Gives a descriptor to what open() opens. The limits come first, so a refusal creates nothing.
Result<int> OpenWith(Job& job, int flags, FunctionRef<Result<int>()> open, int from = 0,
                     MappingLeases::Lease lease = nullptr) {
  Controller& controller = job.controller;
  if (const DescriptorTable& table = job.session.descriptors.For(from); table.may_be_full()) {
    const std::lock_guard lock(job.session.mutex);
    TRY(table.LowestFree(from));
  }
  Result<Claim> claim = controller.accounts.ClaimOpenFile(*job.caller->account);
  if (!claim.ok()) {
    controller.sessions.Reap();
    claim = TRY(controller.accounts.ClaimOpenFile(*job.caller->account));
  }

  const bool truncates = (flags & O_TRUNC) != 0;
  std::unique_lock<std::shared_mutex> truncating;
  if (truncates) truncating = controller.merges.ForChange();
  const Result<int> fd = open();
  if (truncates && !fd.ok()) controller.status.NoteChangeOfAny();
  TRY(fd);
  const Entry entry{
      std::make_shared<ServedFile>(controller.engine, controller.status, controller.files,
                                   claim.Take(), *fd, std::move(lease)),
      (flags & O_CLOEXEC) != 0 ? FD_CLOEXEC : 0};
  if (truncates) entry.file->OutdateStatus();
  job.reply.inode = entry.file->inode();
  return Install(job.session, from, entry);
}

template <typename Request>
Result<int> OpenAsRoot(const Job& job, const Request& request) {
  Identity::Ids root = job.caller->ids[0];
  root.effective.privileged = true;
  Identity::Impersonate(&root, RouteOf(job.command));
  const Result<int> fd = job.engine().Call(request);
  job.caller->Impersonate(job.command);
  return fd;
}

// An ordinary user's server may open what that user owns, whose mode the user could change anyway.
Result<int> ReopenInEngine(const Job& job, const request::Reopen& request) {
  struct stat status = {};
  const bool owned = job.caller->checks_for_itself &&
                     job.engine().Call(request::StatFile{request.file, &status}).ok() &&
                     status.st_uid == job.caller->user;
  return owned ? OpenAsRoot(job, request) : job.engine().Call(request);
}

// For a file that has just lost descriptor `fd`.
Status LetGo(Job& job, int fd, const std::shared_ptr<ServedFile>& file) {
  if (file == nullptr) return {};
  job.files = {};
  const Handle& handle = file->handle();
  if (job.session.has_record_locks && fd < remote::kFirstHold &&
      (handle.flags & (O_PATH | OpenFile::kStandIn)) == 0)
    job.engine().file_locks().DropOfProcess(job.engine().ProcessOf(job.session.id()), handle.inode);
  if (file.use_count() != 1) return {};
  // use_count orders nothing, but dropping a reference does.
  std::shared_ptr<ServedFile>(file).reset();
  return file->Close();
}

// With the access that the descriptor has, and none of its O_APPEND, offset or locks.
Result<int> HoldWith(Job& job, int fd, MappingLeases::Lease lease) {
  const Handle handle = TRY(job.engine().descriptors().Find(fd));
  if (!handle.readable()) return Error{EACCES, "the descriptor is not open for reading"};
  const auto reopen = [&] { return OpenAsRoot(job, request::Reopen{fd, handle.access()}); };
  return OpenWith(job, 0, reopen, remote::kFirstHold, std::move(lease));
}

void TransferLocks(const Job& job, Session& from, Session& to,
                   FunctionRef<bool(const FileLock&)> chosen) {
  if (!from.has_record_locks) return;
  to.has_record_locks = true;
  Engine& engine = job.engine();
  engine.file_locks().Transfer(engine.ProcessOf(from.id()), engine.ProcessOf(to.id()), chosen);
  // Its end may have come first, and so have missed them.
  if (to.ended) job.controller.sessions.Empty(to);
}

}  // namespace

Result<int> Serve(Job& job, const request::Open& request) {
  return OpenWith(job, request.flags, [&] { return job.engine().Call(request); });
}

Result<int> Serve(Job& job, const request::Reopen& request) {
  return OpenWith(job, request.flags, [&] { return ReopenInEngine(job, request); });
}

Result<int> Serve(Job& job, const request::Accept& request) {
  return OpenWith(job, 0, [&] { return job.engine().Call(request); });
}

// The decoder has checked that an ordinary user knows the id.
Result<int> Serve(Job& job, const request::OpenById& request) {
  return OpenWith(job, request.flags, [&]() -> Result<int> {
    if (job.caller->user == 0) return job.engine().Call(request);
    const int node = TRY(OpenAsRoot(job, request::OpenById{request.id, O_PATH}));
    const Result<int> opened = ReopenInEngine(job, {node, request.flags});
    Ignore(job.engine().Call(request::Close{node}));
    return opened;
  });
}

Status Serve(Job& job, const request::Identify& request) {
  TRY(job.engine().Call(request));
  if (job.caller->user == 0) return {};
  Session& session = job.session;
  const std::lock_guard lock(session.mutex);
  if (session.ended) return {};
  if (session.account.known_ids >= Accounts::kKnownIdsOfUser) {
    session.account.known_ids -= std::exchange(session.known_ids, {}).size();
  }
  if (session.known_ids.insert(*request.id).second) session.account.known_ids++;
  return {};
}

Status Serve(Job& job, const request::Close& /*request*/) {
  const int fd = job.files[0].fd;
  std::unique_lock lock(job.session.mutex);
  DescriptorTable& descriptors = job.session.descriptors.For(fd);
  if (descriptors.Find(fd) == nullptr) return Error{EBADF};
  const std::shared_ptr<ServedFile> file = descriptors.Replace(fd, {});
  lock.unlock();
  return LetGo(job, fd, file);
}

Result<int> Serve(Job& job, const request::Duplicate& request) {
  if (job.file() == nullptr) return Error{EBADF};
  if (request.lowest < 0 || request.lowest >= remote::kMaxDescriptors) return Error{EINVAL};
  return Install(job.session, request.lowest, {job.file(), request.flags & FD_CLOEXEC});
}

Result<int> Serve(Job& job, const request::DuplicateOnto& /*request*/) {
  const int target = job.files[1].fd;
  std::unique_lock lock(job.session.mutex);
  DescriptorTable& descriptors = job.session.descriptors.plain;
  if (job.file() == nullptr || !descriptors.InRange(target) || job.session.ended)
    return Error{EBADF};
  if (target == job.files[0].fd) return target;
  const std::shared_ptr<ServedFile> replaced = descriptors.Replace(target, {job.file()});
  lock.unlock();
  TRY(LetGo(job, target, replaced));
  return target;
}

Result<int> Serve(Job& job, const request::GetDescriptorFlags& /*request*/) {
  const std::lock_guard lock(job.session.mutex);
  const Entry* entry = job.session.descriptors.plain.Find(job.files[0].fd);
  return entry != nullptr ? Result<int>(entry->flags) : Error{EBADF};
}

Status Serve(Job& job, const request::SetDescriptorFlags& request) {
  const std::lock_guard lock(job.session.mutex);
  Entry* entry = job.session.descriptors.plain.Find(job.files[0].fd);
  if (entry == nullptr) return Error{EBADF};
  entry->flags = request.flags & FD_CLOEXEC;
  return {};
}

Status Serve(Job& job, const request::CloseAll& /*request*/) {
  job.controller.sessions.Empty(job.session);
  return {};
}

Result<int> Serve(Job& job, const request::Hold& request) {
  return HoldWith(job, request.file, nullptr);
}

// The lease goes with a descriptor, so a child of fork shares it and a death releases it.
Result<int> Serve(Job& job, const request::Lease& request) {
  if (job.file() == nullptr) return Error{EBADF};
  const Handle& handle = job.file()->handle();
  if (handle.access() != O_RDWR) return Error{EACCES, "the file was not open for writing"};
  const MappingLeases::Holder holder{request.copy, job.file()->is_wal_index()};
  const auto take = [&] { return job.controller.mapping_leases.Take(Raw(handle.inode), holder); };
  Result<MappingLeases::Grant> grant = take();
  if (!grant.ok()) {
    // A holder that has died may not have been noticed yet.
    job.controller.sessions.Reap();
    grant = TRY(take());
  }
  if (request.terms != nullptr) *request.terms = {grant->is_new, grant->lease->wal_index};
  return HoldWith(job, request.file, std::move(grant->lease));
}

Status Serve(Job& job, const request::FillAnchor& request) {
  const std::shared_ptr<Session> anchor = TRY(job.controller.sessions.FindAnchor(request.anchor));
  const InBuffer& list = request.descriptors;
  const std::span fds(static_cast<const int*>(list.data), list.data ? list.size / sizeof(int) : 0);
  if (request.kept > fds.size() || fds.size() > size_t{2} * remote::kMaxDescriptors) {
    return Error{EPROTO, "the command's list of descriptors has the wrong length"};
  }
  DescriptorSets kept;
  std::unordered_set<InodeNumber> closing;
  {
    const std::lock_guard lock(job.session.mutex);
    for (size_t i = 0; i < fds.size(); i++) {
      const Entry* entry = job.session.descriptors.plain.Find(fds[i]);
      if (i < request.kept) {
        if (entry == nullptr) return Error{EBADF};
        kept.plain.Replace(fds[i], *entry);
      } else if (entry != nullptr && (entry->file->handle().flags & O_PATH) == 0) {
        closing.insert(entry->file->handle().inode);
      }
    }
  }
  {
    const std::lock_guard lock(anchor->mutex);
    if (!anchor->ended) anchor->descriptors.Swap(kept);
  }
  TransferLocks(job, job.session, *anchor,
                [&](const FileLock& lock) { return !closing.contains(lock.inode); });
  return {};
}

Result<int> Serve(Job& job, const request::TakeFile& request) {
  const std::shared_ptr<Session> anchor = TRY(job.controller.sessions.FindAnchor(request.anchor));
  std::unique_lock lock(anchor->mutex);
  const Entry* entry = anchor->descriptors.plain.Find(request.number);
  if (entry == nullptr) return Error{ESTALE, "the open file was not handed over"};
  const Entry copy{entry->file};
  lock.unlock();
  return Install(job.session, 0, copy);
}

Status Serve(Job& job, const request::TakeLocks& request) {
  const std::shared_ptr<Session> anchor = TRY(job.controller.sessions.FindAnchor(request.anchor));
  TransferLocks(job, *anchor, job.session,
                [&](const FileLock& lock) { return lock.pid == job.session.peer.pid; });
  return {};
}

}  // namespace mssdfs::service
