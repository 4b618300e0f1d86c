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
    const remote::Reply reply = TRY(client->Ask(request));
    if (mappings.any()) TRY(mappings.Follow(request, reply));
    return reply;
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
