// The C API: reaching a file without a path, and serving other processes.
#include "ulibfs/names/attributes.h"
#include "ulibfs/posix/open_inode.h"

namespace mssdfs {
namespace {

uint64_t IdOf(const Node& node) {
  if (node.number == InodeNumber::kRoot) return ULIBFS_ROOT_ID;
  return uint64_t{node.inode.cold.generation} << 32 | Raw(node.number);
}

Result<Node> FindById(Mount& mount, const Transaction& locked, uint64_t id) {
  constexpr Error kGone{ESTALE, "the file has been deleted"};
  Storage& storage = mount.storage;
  const InodeNumber number{static_cast<uint32_t>(id)};
  if (!storage.inodes.InRange(Raw(number)) ||
      !TRY(storage.inodes.bitmap().Test(locked, Raw(number)))) {
    return kGone;
  }
  const Node node{number, 0, TRY(storage.LoadInode(number))};
  // With no name and no user, its deletion may have begun.
  const bool dying = node.inode.cold.links == 0 && !mount.open_files.IsOpen(locked, number);
  if (IdOf(node) != id || dying) return kGone;
  return node;
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::Error;
using mssdfs::IsServed;
using mssdfs::Mount;
using mssdfs::Node;
using mssdfs::Result;
using mssdfs::Status;
using mssdfs::Transaction;
using served::Op;

int ulibfs_reopen(ulibfs_volume* volume, int fd, int flags) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"reopen"}, {.op = Op::kReopen, .fd = fd, .flags = flags});
  }
  return Call(volume, {"reopen"}, [&](Mount& mount) {
    const auto find = [&](const Transaction& /*locked*/) -> Result<Node> {
      const mssdfs::InodeNumber inode = TRY(FindAnyHandle(mount, fd)).inode;
      return Node{inode, 0, TRY(mount.storage.LoadInode(inode))};
    };
    return mssdfs::OpenInode(mount, find, flags);
  });
}

int ulibfs_identify(ulibfs_volume* volume, int dirfd, const char* path, uint64_t* id,
                    struct stat* status) {
  if (IsServed(volume)) return served::Identify(volume, dirfd, path, id, status);
  return Call(volume, {"identify", path}, [&](Mount& mount) -> Status {
    const Node node =
        TRY(ResolveConsistently(mount, dirfd, path, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH));
    if (id == nullptr) return mssdfs::kNullBuffer;
    *id = mssdfs::IdOf(node);
    if (status != nullptr) *status = StatOf(mount.storage, node);
    return {};
  });
}

int ulibfs_open_by_id(ulibfs_volume* volume, uint64_t id, int flags) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"open_by_id"},
        {.op = Op::kOpenById, .flags = flags, .offset = static_cast<int64_t>(id)});
  }
  return Call(volume, {"open_by_id"}, [&](Mount& mount) -> Result<int> {
    if (!mount.identity.effective().root()) {
      return Error{EPERM, "only a privileged caller may bypass the directories"};
    }
    const auto find = [&](const Transaction& locked) {
      return mssdfs::FindById(mount, locked, id);
    };
    return mssdfs::OpenInode(mount, find, flags);
  });
}

int ulibfs_act_for(ulibfs_volume* volume, const ulibfs_caller* caller) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"act_for"},
                              {.op = Op::kActFor, .input = caller, .input_bytes = sizeof(*caller)});
  }
  return Call(volume, {"act_for"}, [&](Mount& mount) -> Status {
    if (caller == nullptr) return mssdfs::kNullBuffer;
    mount.identity.ActFor({caller->uid, caller->gid, {}, caller->privileged != 0}, caller->pid);
    return {};
  });
}
