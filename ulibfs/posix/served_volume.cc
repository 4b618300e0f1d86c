// The C API on a served volume: mounting, credentials, and handing open files over an exec.
#include <cstring>
#include <vector>

#include "ulibfs/posix/served_mount.h"

namespace mssdfs::served {
namespace {

Result<remote::VolumeInfo> AskInfo(ServedMount& mount) {
  remote::VolumeInfo info{};
  TRY(mount.Ask({.op = Op::kInfo, .output = &info, .output_room = sizeof(info)}));
  info.durability.back() = info.back_end.back() = '\0';
  return info;
}

Result<int64_t> AskOfHeir(ServedMount& mount, Op op, int anchor, int open_file) {
  const remote::Token token = TRY(remote::TokenInAnchor(anchor));
  return TRY(mount.Ask(
                 {.op = op, .flags = open_file, .input = &token, .input_bytes = sizeof(token)}))
      .value;
}

}  // namespace

int64_t Forward(ulibfs_volume* volume, const CallName& call, const remote::Request& request) {
  return ServedCall<int64_t>(volume, call, [&](ServedMount& mount) -> Result<int64_t> {
    return TRY(mount.Ask(request)).value;
  });
}

Result<ulibfs_volume*> Connect(const char* socket, const char* options) {
  const MountOptions parsed = TRY(MountOptions::Parse(options != nullptr ? options : ""));
  if (parsed.split || parsed.cache_bytes) {
    return Error{EINVAL, "split= and cache= are the service's to choose: see its --options"};
  }
  auto mount = std::make_unique<ServedMount>(TRY(remote::Client::Connect(socket)));
  mount->info = TRY(AskInfo(*mount));
  return reinterpret_cast<ulibfs_volume*>(reinterpret_cast<char*>(mount.release()) + 1);
}

int Unmount(ulibfs_volume* volume) {
  const int result = ServedCall(volume, {"unmount"}, [](ServedMount& mount) {
    const Status unmapped = mount.mappings.UnmapAll();
    const Status left = mount.client->Leave();
    return unmapped.ok() ? left : unmapped;
  });
  const int unmount_errno = errno;
  delete ServedMountOf(volume);
  errno = unmount_errno;
  return result;
}

int Info(ulibfs_volume* volume, ulibfs_volume_info* info) {
  return ServedCall(volume, {"info"}, [&](ServedMount& mount) -> Status {
    if (info == nullptr) return kNullBuffer;
    *info = TRY(AskInfo(mount)).figures;
    info->durability = mount.info.durability.data();
    info->back_end = mount.info.back_end.data();
    return {};
  });
}

int RefreshCredentials(ulibfs_volume* volume) {
  return ServedCall(volume, {"refresh_credentials"},
                    [](ServedMount& mount) { return mount.client->RenewCredentials(); });
}

mode_t Umask(ulibfs_volume* volume, mode_t mask) {
  return ServedMountOf(volume)->client->SetUmask(mask);
}

int Graft(ulibfs_volume* volume, bool (*interrupted)()) {
  ServedMountOf(volume)->client->Graft(interrupted);
  return 0;
}

// The heir's open files have the numbers that they have here.
int Bequeath(ulibfs_volume* volume, const int* fds, size_t count, const int* closing,
             size_t closing_count, ulibfs_heir* heir) {
  return ServedCall(volume, {"exec"}, [&](ServedMount& mount) -> Status {
    remote::Answer anchor = TRY(mount.client->MakeHeir());
    std::vector<int> input(sizeof(anchor.token) / sizeof(int));
    std::memcpy(input.data(), &anchor.token, sizeof(anchor.token));
    input.insert(input.end(), fds, fds + count);
    input.insert(input.end(), closing, closing + closing_count);
    TRY(mount.Ask({.op = Op::kBequeath,
                   .length = static_cast<int64_t>(count),
                   .input = input.data(),
                   .input_bytes = input.size() * sizeof(int)}));
    *heir = {anchor.passed.Release(), 0};
    return {};
  });
}

int Inherit(ulibfs_volume* volume, const ulibfs_heir* heir, int open_file) {
  return ServedCall(volume, {"inherit"}, [&](ServedMount& mount) {
    return AskOfHeir(mount, Op::kInherit, heir->anchor, open_file);
  });
}

int Dismiss(ulibfs_volume* volume, const ulibfs_heir* heir) {
  const UniqueFd anchor(heir->anchor);
  return ServedCall(volume, {"inherit"}, [&](ServedMount& mount) {
    return AskOfHeir(mount, Op::kTakeLocks, anchor.get(), 0);
  });
}

}  // namespace mssdfs::served
