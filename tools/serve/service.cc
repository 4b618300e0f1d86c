#include "tools/serve/service.h"

#include <sched.h>
#include <sys/eventfd.h>
#include <sys/resource.h>

#include "tools/serve/device_cpu.h"
#include "tools/serve/held_device.h"
#include "tools/serve/modelled_device.h"
#include "tools/serve/sessions/listener.h"

namespace mssdfs::service {
namespace {

// The descriptors that the service keeps for itself. It leaves as many again to connections.
constexpr rlim_t KeptDescriptors(rlim_t cpus) { return 64 + 8 * cpus; }

uint32_t DefaultCpus() {
  uint32_t cpus = ServiceOptions::kMostDeviceCpus;
  cpu_set_t allowed;
  // This fails only on a machine that has more cores than the set has bits.
  if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) {
    cpus = std::min<uint32_t>(cpus, CPU_COUNT(&allowed));
  }
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  while (cpus > 1 && limit.rlim_max < 2 * KeptDescriptors(cpus)) cpus--;
  return cpus;
}

// Each takes a descriptor, and the service must never run out of those.
Result<uint32_t> MostConnections(uint32_t cpus) {
  constexpr rlim_t kMost = 4096;
  const rlim_t kept = KeptDescriptors(cpus);
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  if (setrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur < 2 * kept) {
    return ErrorOf(EMFILE, "the service needs {} open files: raise `ulimit -n`", 2 * kept);
  }
  return static_cast<uint32_t>(std::min(kMost, limit.rlim_cur - kept));
}

}  // namespace

Service::Service() = default;
Service::~Service() { Ignore(Stop()); }

Result<std::unique_ptr<Service>> Service::Start(const ServiceOptions& options) {
  MSSDFS_CHECK(options.device_ram >= ServiceOptions::kLeastDeviceRam);
  const MountOptions mount_options = TRY(MountOptions::Parse(options.mount_options));
  const uint32_t cpus = options.device_cpus != 0 ? options.device_cpus : DefaultCpus();
  const uint32_t connections = TRY(MostConnections(cpus));
  Result<Mapping> host = options.host_cache != 0 ? Mapping::OfZeros(options.host_cache) : Mapping();
  if (!host.ok()) return Error{host.code(), "there is no room for a host cache of that size"};

  Device device = TRY(HoldDevice(options));
  const auto model = options.modelled ? TRY(AttachModel(device, options.capacitor)) : nullptr;
  auto service = std::make_unique<Service>();
  service->engine_ = TRY(Engine::Open(std::move(device), mount_options));
  service->controller_ = std::make_unique<Controller>(
      *service->engine_, Controller::SizesFor(options.device_ram, options.host_cache), host.Take(),
      connections, cpus);
  Controller& controller = *service->controller_;
  controller.model = model;
  for (uint32_t cpu = 0; cpu < cpus; cpu++) {
    service->cpus_.push_back(
        std::make_unique<DeviceCpu>(controller, cpu, TRY(Mapping::OfZeros(Decoder::kBufferBytes))));
  }
  service->stop_ = UniqueFd(eventfd(0, EFD_CLOEXEC));
  TRY(controller.sessions.Watch(service->stop_.get()));
  service->listener_ = TRY(Listener::At(options.socket, options.socket_group));
  TRY(controller.sessions.Watch(service->listener_->fd()));
  for (const auto& cpu : service->cpus_) {
    service->threads_.emplace_back(&DeviceCpu::Run, cpu.get(), service->listener_->fd(),
                                   service->stop_.get());
  }
  return service;
}

ulibfs_volume* Service::volume() const { return engine_.get(); }

Status Service::Stop() {
  if (engine_ == nullptr) return {};
  if (!threads_.empty()) {
    eventfd_write(stop_.get(), 1);
    for (std::thread& thread : threads_) thread.join();
    cpus_.front()->Drain();
  }
  listener_.reset();
  cpus_.clear();
  if (controller_ != nullptr) controller_->sessions.EndAll();
  controller_.reset();
  return std::exchange(engine_, nullptr)->Call(request::Unmount{});
}

}  // namespace mssdfs::service
