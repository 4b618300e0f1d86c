// Commands on the volume as a whole. Those that count space reap first, since a dead process's
// files may be keeping some.
#include <unistd.h>

#include "emu/firmware/sim_device.h"
#include "tools/serve/commands/job.h"

namespace mssdfs::service {

Status Serve(Job& job, const request::StatVolume& request) {
  job.controller.sessions.Reap();
  return job.engine().Call(request);
}

Status Serve(Job& job, const request::ServedInfo& request) {
  if (request.info == nullptr) return kNullBuffer;
  job.controller.sessions.Reap();
  ServedVolumeInfo& info = *request.info;
  TRY(job.engine().Call(request::Info{&info.figures}));
  const auto move_text = [](const char*& text, auto& to) {
    std::string_view(std::exchange(text, nullptr)).copy(to.data(), to.size() - 1);
  };
  move_text(info.figures.durability, info.durability);
  move_text(info.figures.back_end, info.back_end);
  return {};
}

Status Serve(Job& job, const request::DescribeService& request) {
  if (request.info == nullptr) return kNullBuffer;
  Controller& controller = job.controller;
  controller.sessions.Reap();
  ulibfs_service_info& info = *request.info;
  controller.files.Describe(info);
  info.clients = controller.sessions.Clients().size();
  info.device_cpus = controller.device_cpus;
  if (controller.model == nullptr) return {};
  const std::lock_guard lock(controller.model->mutex);
  const firmware::Usage& usage = controller.model->firmware.usage();
  info.device_write_bytes = usage.device_write_bytes();
  info.journal_write_bytes = usage.written_for(firmware::kJournal);
  info.flash_write_bytes = usage.flash_write_bytes();
  return {};
}

Status Serve(Job& job, const request::WriteBack& request) {
  if (request.file != ULIBFS_ALL_FILES) {
    TRY(job.engine().descriptors().Find(request.file));
  } else if (job.caller->user != 0 && job.caller->user != geteuid()) {
    return Error{EPERM, "only root and the service's own user may move everyone's data"};
  }
  return job.engine().Call(request);
}

namespace {

template <typename Request>
ResultOf<Request> ServeOperator(Job& job, const Request& request) {
  if (job.caller->user != 0 && job.caller->user != geteuid()) {
    return Error{EPERM,
                 "only root and the service's own user may grow or scrub the volume, or change its "
                 "snapshots"};
  }
  return job.engine().Call(request);
}

}  // namespace

Result<int> Serve(Job& job, const request::Grow& request) { return ServeOperator(job, request); }
Status Serve(Job& job, const request::CreateSnapshot& request) {
  return ServeOperator(job, request);
}
Status Serve(Job& job, const request::DeleteSnapshot& request) {
  return ServeOperator(job, request);
}

Result<uint64_t> Serve(Job& job, const request::Scrub& request) {
  return ServeOperator(job, request);
}

// Root may be anyone. Another user stays who the kernel said, and may only name a lock's holder.
Status Serve(Job& job, const request::ActFor& request) {
  if (request.caller == nullptr) return kNullBuffer;
  const ulibfs_caller& wanted = *request.caller;
  Caller caller = *job.caller;
  if (caller.user != 0 && wanted.uid != caller.user) {
    return Error{EPERM, "only root may act for another user"};
  }
  caller.checks_for_itself = caller.user != 0 && wanted.privileged != 0;
  for (Identity::Ids& ids : caller.ids) {
    ids.acting_for = wanted.pid;
    if (caller.user != 0) continue;
    ids.real =
        ids.effective = {wanted.uid, wanted.gid, {}, wanted.privileged != 0, ids.effective.grafted};
  }
  const std::lock_guard lock(job.session.mutex);
  // A renewal that came meanwhile has the last word.
  if (job.session.caller.get() == job.caller) {
    job.session.SetCaller(std::make_shared<const Caller>(std::move(caller)));
  }
  return {};
}

}  // namespace mssdfs::service
