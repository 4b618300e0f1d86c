// Requests that hand open files and locks over an exec. A ticket is a client with no process.
#include <fcntl.h>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/device/process_neighbours.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs {

Status Engine::Do(const request::HandOver& request) {
  const NoCancellation no_cancellation;
  MakeRoomForChild();
  // An open file of its own, since a client lives while its byte of the block zone is locked.
  const std::string block_zone = "/proc/self/fd/" + std::to_string(device_.block_file.fd());
  UniqueFd anchor(open(block_zone.c_str(), O_RDWR | O_CLOEXEC));
  if (!anchor.valid()) return SystemFailure("reopen", "the block zone");
  ProcessNeighbours as_ticket(-1, anchor.get(), {}, device_.snapshot);
  const ClientId ticket = TRY(clients_.Add(as_ticket));

  for (int& fd : request.kept) {
    const OpenFileId id = TRY(descriptors_.FindAny(fd)).id;
    TRY(open_files_.Share(clients_.self(), ticket, id));
    fd = static_cast<int>(Raw(id));
  }
  std::vector<InodeNumber> unlocked;
  for (const int fd : request.closing) {
    if (const auto handle = descriptors_.Find(fd); handle.ok()) unlocked.push_back(handle->inode);
  }
  file_locks_.Transfer({clients_.self()}, {ticket}, [&](const FileLock& lock) {
    return std::ranges::find(unlocked, lock.inode) == unlocked.end();
  });
  *request.ticket = {anchor.Release(), Raw(ticket)};
  return {};
}

Result<int> Engine::Do(const request::Inherit& request) {
  const Result<int> fd = descriptors_.Inherit(ClientId{request.ticket.client},
                                              static_cast<OpenFileId>(request.number));
  return fd.code() != EBADF ? fd : Error{ESTALE, "no process kept the volume mounted during exec"};
}

Status Engine::Do(const request::EndHandover& request) {
  const UniqueFd anchor(request.ticket.anchor);
  const std::pair self(getpid(), identity_.pid_namespace());
  file_locks_.Transfer(
      {ClientId{request.ticket.client}}, {clients_.self()},
      [self](const FileLock& lock) { return std::pair(lock.pid, lock.pid_namespace) == self; });
  return {};
}

Status Engine::Do(const request::SyncMappings& /*request*/) {
  const NoCancellation no_cancellation;
  return mappings().SyncAll();
}

}  // namespace mssdfs
