#include "tools/mount/newer_protocol.h"

#include <fcntl.h>
#include <linux/fuse.h>

namespace mssdfs::fuse {
namespace {

// FUSE_DIRECT_IO_ALLOW_MMAP, in the second word of flags.
constexpr uint32_t kDirectIoAllowsMmap = 1 << 4;

}  // namespace

void NewerProtocol::AmendRequest(std::span<std::byte> request) {
  auto* header = reinterpret_cast<fuse_in_header*>(request.data());
  // The two have one layout, and the flags tell them apart. overlayfs asks without that flag.
  if (header->opcode == FUSE_TMPFILE) {
    header->opcode = FUSE_CREATE;
    reinterpret_cast<fuse_create_in*>(header + 1)->flags |= O_TMPFILE;
  }
  if (header->opcode != FUSE_INIT || request.size() < sizeof(*header) + sizeof(fuse_init_in))
    return;
  const auto* init = reinterpret_cast<const fuse_init_in*>(header + 1);
  if (want_direct_files_ && (init->flags & FUSE_INIT_EXT) != 0 &&
      (init->flags2 & kDirectIoAllowsMmap) != 0) {
    offering_request_ = header->unique;
  }
}

void NewerProtocol::AmendReply(std::span<iovec> reply) {
  if (offering_request_ == 0 || reply.size() != 2 || reply[1].iov_len != sizeof(fuse_init_out) ||
      static_cast<const fuse_out_header*>(reply[0].iov_base)->unique != offering_request_) {
    return;
  }
  auto* init = static_cast<fuse_init_out*>(reply[1].iov_base);
  init->flags |= FUSE_INIT_EXT;
  init->flags2 |= kDirectIoAllowsMmap;
  offering_request_ = 0;
  maps_direct_files_ = true;
}

}  // namespace mssdfs::fuse
