// Commands on the volume as a whole.
#include "emu/firmware/sim_device.h"
#include "tools/serve/commands/job.h"
#include "ulibfs/remote/outputs.h"

namespace mssdfs::service {
namespace {

using remote::Op;

// Each of these reaps first, since a dead process's files may be keeping space.
Value Statfs(Job& job) {
  job.controller.sessions.Reap();
  return job.Filled<struct statfs>([&](struct statfs* figures) {
    return job.has(remote::kByDescriptor) ? ulibfs_fstatfs(job.volume(), job.fd, figures)
                                          : ulibfs_statfs(job.volume(), job.path, figures);
  });
}

Value Statvfs(Job& job) {
  job.controller.sessions.Reap();
  return job.Filled<struct statvfs>([&](struct statvfs* figures) {
    return job.has(remote::kByDescriptor) ? ulibfs_fstatvfs(job.volume(), job.fd, figures)
                                          : ulibfs_statvfs(job.volume(), job.path, figures);
  });
}

Value Info(Job& job) {
  job.controller.sessions.Reap();
  ulibfs_volume_info figures{};
  TRY(Checked(ulibfs_info(job.volume(), &figures)));
  if (job.has(remote::kNullOutput)) return kNullBuffer;
  return job.Filled<remote::VolumeInfo>([&](remote::VolumeInfo* info) {
    const auto move_text = [](const char*& text, auto& to) {
      std::string_view(std::exchange(text, nullptr)).copy(to.data(), to.size() - 1);
    };
    move_text(figures.durability, info->durability);
    move_text(figures.back_end, info->back_end);
    info->figures = figures;
    return 0;
  });
}

Value ServiceInfo(Job& job) {
  Controller& controller = job.controller;
  controller.sessions.Reap();
  if (job.has(remote::kNullOutput)) return kNullBuffer;
  return job.Filled<ulibfs_service_info>([&](ulibfs_service_info* info) {
    controller.files.Describe(*info);
    info->clients = controller.sessions.Clients().size();
    info->device_cpus = controller.device_cpus;
    if (controller.model == nullptr) return 0;
    const std::lock_guard lock(controller.model->mutex);
    const firmware::Usage& usage = controller.model->firmware.usage();
    info->device_write_bytes = usage.device_write_bytes();
    info->journal_write_bytes = usage.written_for(firmware::kJournal);
    info->flash_write_bytes = usage.flash_write_bytes();
    return 0;
  });
}

Value Placement(Job& job) {
  return job.Filled<ulibfs_placement_info>([&](ulibfs_placement_info* placement) {
    return ulibfs_placement(job.volume(), job.fd, placement);
  });
}

Value WriteBack(Job& job) {
  if (job.fd != ULIBFS_ALL_FILES) {
    TRY(FindHandle(job.controller.engine.mount(), job.fd));
  } else if (job.caller->user != 0 && job.caller->user != geteuid()) {
    return Error{EPERM, "only root and the service's own user may move everyone's data"};
  }
  return Checked(ulibfs_write_back(job.volume(), job.fd));
}

Value Quiesce(Job& job) { return Checked(ulibfs_quiesce(job.volume())); }

// Root may be anyone. Another user stays who the kernel said, and may only name a lock's holder.
Value ActFor(Job& job) {
  const auto* wanted = job.Input<ulibfs_caller>();
  if (wanted == nullptr) return kNullBuffer;
  Caller caller = *job.caller;
  if (caller.user != 0 && wanted->uid != caller.user) {
    return Error{EPERM, "only root may act for another user"};
  }
  caller.checks_for_itself = caller.user != 0 && wanted->privileged != 0;
  for (Identity::Guest& guest : caller.guests) {
    guest.ids.served_pid = wanted->pid;
    if (caller.user != 0) continue;
    guest.ids.real = guest.ids.effective = {
        wanted->uid, wanted->gid, {}, wanted->privileged != 0, guest.ids.effective.grafted};
  }
  const std::lock_guard lock(job.session.mutex);
  // A renewal that came meanwhile has the last word.
  if (job.session.caller == job.caller) {
    job.session.caller = std::make_shared<const Caller>(std::move(caller));
  }
  return 0;
}

constexpr Rule kVolumeRules[] = {
    {Op::kStatfs, Statfs, {}, sizeof(struct statfs)},
    {Op::kStatvfs, Statvfs, {}, sizeof(struct statvfs)},
    {Op::kInfo, Info, {}, sizeof(remote::VolumeInfo)},
    {Op::kServiceInfo, ServiceInfo, {}, sizeof(ulibfs_service_info)},
    {Op::kPlacement, Placement, {}, sizeof(ulibfs_placement_info)},
    {Op::kWriteBack, WriteBack},
    {Op::kQuiesce, Quiesce},
    {Op::kActFor, ActFor, {}, 0, sizeof(ulibfs_caller)},
};

}  // namespace

std::span<const Rule> VolumeRules() { return kVolumeRules; }

}  // namespace mssdfs::service
