#ifndef ULIBFS_POSIX_SERVED_MOUNT_H_
#define ULIBFS_POSIX_SERVED_MOUNT_H_

#include <memory>

#include "ulibfs/posix/call.h"
#include "ulibfs/posix/served_mappings.h"
#include "ulibfs/remote/outputs.h"

namespace mssdfs::served {

// What a served ulibfs_volume points to.
struct ServedMount {
  explicit ServedMount(std::unique_ptr<remote::Client> connected) : client(std::move(connected)) {
    client->AtExit([this] {
      if (mappings.any()) Ignore(mappings.SyncAll());
    });
  }
  ServedMount(const ServedMount&) = delete;
  ~ServedMount() { client->AtExit({}); }

  Result<remote::Reply> Ask(const remote::Request& request) {
    // Stores travel with the pages that they are in.
    if (request.op == remote::Op::kSwapRange) TRY(mappings.SyncAll());
    // Closing may release a lock. As on Linux, the descriptor goes even if writing fails.
    if (request.op == remote::Op::kClose) Ignore(WriteBackStores(request.fd));
    if (request.op == remote::Op::kDup2) Ignore(WriteBackStores(request.other_fd));
    const remote::Reply reply = TRY(client->Ask(request));
    if (mappings.any()) TRY(mappings.Follow(request, reply));
    return reply;
  }

  // Returns the descriptor's inode, or 0 if it cannot be mapped.
  Result<uint32_t> WriteBackStores(int fd) {
    if (!mappings.any()) return 0U;
    const auto file = client->Ask({.op = remote::Op::kControl, .fd = fd, .flags = F_GETFD});
    if (!file.ok()) return 0U;
    TRY(mappings.WriteBack(file->inode));
    return file->inode;
  }

  const std::unique_ptr<remote::Client> client;
  ServedMappings mappings{*client};
  remote::VolumeInfo info{};  // as at mount: ulibfs_info points to its texts
};

inline ServedMount* ServedMountOf(ulibfs_volume* volume) {
  return reinterpret_cast<ServedMount*>(reinterpret_cast<char*>(volume) - 1);
}

// Guarded, for body(mount).
template <typename Return = int, typename Body>
Return ServedCall(ulibfs_volume* volume, const CallName& call, const Body& body) {
  return Guarded<Return>(call, [&] { return body(*ServedMountOf(volume)); });
}

}  // namespace mssdfs::served

#endif  // ULIBFS_POSIX_SERVED_MOUNT_H_
