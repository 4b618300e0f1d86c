#ifndef ULIBFS_NAMES_CREDENTIALS_H_
#define ULIBFS_NAMES_CREDENTIALS_H_

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <vector>

#include "ulibfs/base/result.h"
#include "ulibfs/format/inode.h"

namespace mssdfs {

// Who makes a call, and Linux's rules for what they may do. User 0 has every capability.
struct Credentials {
  uint32_t uid = 0;
  uint32_t gid = 0;
  std::vector<gid_t> groups;
  bool privileged = false;  // has every capability, whoever it is
  bool grafted = false;     // sees the volume within a larger tree, to which paths lead out

  bool root() const { return uid == 0 || privileged; }
  bool InGroup(uint32_t group) const {
    return group == gid || std::find(groups.begin(), groups.end(), group) != groups.end();
  }
  bool Owns(const InodeCold& inode) const { return root() || inode.uid == uid; }
  bool MayKeepSetgid(uint32_t group) const { return root() || InGroup(group); }

  // Linux does not look at an access control list whose mask is empty.
  bool HeedsAcl(const InodeCold& inode) const {
    return !Owns(inode) && (inode.mode & S_IRWXG) != 0;
  }
  // See Permit, in permissions.h.
  Status PermitByMode(const InodeCold& inode, uint32_t wanted) const {
    uint32_t granted = inode.mode;
    if (root()) {
      granted = S_ISDIR(inode.mode) || (inode.mode & 0111) != 0 ? 07 : 06;
    } else if (inode.uid == uid) {
      granted >>= 6;
    } else if (InGroup(inode.gid)) {
      granted >>= 3;
    }
    return (granted & wanted) == wanted ? Status() : Error{EACCES};
  }

  // The set-id bits that a change of owner takes from a file, as does a write by anyone but root.
  uint32_t SetIdBitsLost(const InodeCold& inode) const {
    const bool setgid_stays = (inode.mode & S_IXGRP) == 0 && MayKeepSetgid(inode.gid);
    return inode.mode & (setgid_stays ? S_ISUID : S_ISUID | S_ISGID);
  }
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_CREDENTIALS_H_
