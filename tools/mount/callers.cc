#include "tools/mount/callers.h"

namespace mssdfs::fuse {

Callers::Callers(Volume& volume, bool confined) : volume_(volume), confined_(confined) {
  Identity self;
  self.Refresh();
  own_ = self.effective();
  // The kernel has applied the caller's.
  volume.umask().Set(0);
  if (ulibfs_service_info service{}; volume.Call(request::DescribeService{&service}).ok()) return;
  engine_ = &Engine::Of(&volume);
  engine_->ServeOthers();
  ActForServer();
}

void Callers::ActFor(uid_t user, gid_t group, pid_t process, Rights rights) {
  const bool privileged = rights == Rights::kAll || (rights == Rights::kOwners && !confined_);
  if (engine_ == nullptr) {
    const ulibfs_caller caller = {user, group, process, privileged ? 1 : 0};
    return Ignore(volume_.Call(request::ActFor{&caller}));
  }
  thread_local Identity::Ids ids;
  ids.effective.uid = user;
  ids.effective.gid = group;
  ids.effective.privileged = privileged;
  if (confined_) ids.effective.groups = own_.groups;
  ids.real = ids.effective;
  ids.acting_for = process;
  Identity::Impersonate(&ids, {});
}

void Callers::Disguise(struct stat& status) const {
  if (!confined_) return;
  if (status.st_uid != own_.uid) {
    const mode_t rights = own_.InGroup(status.st_gid) ? status.st_mode >> 3 : status.st_mode;
    status.st_mode = (status.st_mode & ~S_IRWXU) | (rights & S_IRWXO) << 6;
  }
  status.st_uid = own_.uid;
  status.st_gid = own_.gid;
}

}  // namespace mssdfs::fuse
