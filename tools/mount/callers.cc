#include "tools/mount/callers.h"

namespace mssdfs::fuse {

Callers::Callers(Volume& volume, bool confined) : volume_(volume), confined_(confined) {
  Identity self;
  self.Refresh();
  own_ = self.effective();
  if (ulibfs_service_info service{}; volume.Call(request::DescribeService{&service}).ok()) return;
  engine_ = &Engine::Of(&volume);
  engine_->ServeOthers();
  ActForServer();
}

void Callers::ActFor(const fuse_ctx& context, Rights rights) {
  const auto& [user, group, process, umask] = context;
  const bool privileged = rights == Rights::kAll || (rights == Rights::kOwners && !confined_);
  if (engine_ == nullptr) {
    volume_.umask().Set(umask);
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
  Identity::Impersonate(&ids, {.umask = umask});
}

mode_t Callers::OwnRights(FileId id, const struct stat& status) const {
  std::array<char, kPageBytes> value;
  Acl acl;
  const Result<uint64_t> bytes = volume_.Call(
      request::GetXattr{Target::Inode(id), kAccessAclName.data(), {value.data(), value.size()}});
  if (!bytes.ok() || (status.st_mode & S_IRWXG) == 0 || !acl.Parse({value.data(), *bytes}).ok())
    return (own_.InGroup(status.st_gid) ? status.st_mode >> 3 : status.st_mode) & S_IRWXO;
  return acl.RightsOf(own_, status.st_gid);
}

void Callers::Disguise(FileId id, struct stat& status) const {
  if (!confined_) return;
  if (status.st_uid != own_.uid)
    status.st_mode = (status.st_mode & ~S_IRWXU) | OwnRights(id, status) << 6;
  status.st_uid = own_.uid;
  status.st_gid = own_.gid;
}

}  // namespace mssdfs::fuse
