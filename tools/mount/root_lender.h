#ifndef MSSDFS_TOOLS_MOUNT_ROOT_LENDER_H_
#define MSSDFS_TOOLS_MOUNT_ROOT_LENDER_H_

#include <functional>
#include <thread>

#include "ulibfs/volume/mount_link.h"

namespace mssdfs::fuse {

// Gives a mount's root to the processes that know its address, in whatever namespace they are.
class RootLender {
 public:
  // open_root() runs in a thread of the lender's, and may fail.
  explicit RootLender(std::function<UniqueFd()> open_root);
  RootLender(const RootLender&) = delete;
  ~RootLender();

  const mount_link::Address& address() const { return address_; }

 private:
  void Lend(int connection) const;

  const std::function<UniqueFd()> open_root_;
  mount_link::Address address_{};
  const UniqueFd socket_;
  std::thread thread_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_ROOT_LENDER_H_
