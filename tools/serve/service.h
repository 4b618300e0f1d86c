// Protected mode: the file system inside the device.
#ifndef MSSDFS_TOOLS_SERVE_SERVICE_H_
#define MSSDFS_TOOLS_SERVE_SERVICE_H_

#include <sys/types.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs {
class Engine;
}  // namespace mssdfs

namespace mssdfs::service {

struct Controller;
class DeviceCpu;
class Listener;

struct ServiceOptions {
  static constexpr uint64_t kLeastDeviceRam = 256 << 10;
  static constexpr uint32_t kMostDeviceCpus = 64;

  std::string volume;
  std::string socket;
  std::string mount_options = {};
  uint32_t device_cpus = 0;  // 0 is one for each core that the process may use
  uint64_t device_ram = 256 << 20;
  uint64_t host_cache = 1 << 30;  // 0 turns reverse caching off
  bool modelled = false;          // the `sim` back end
  bool capacitor = true;
  std::optional<gid_t> socket_group = {};  // with none, all who can reach the socket may connect
  // Is told what the person who started the service should know.
  std::function<void(const std::string&)> note = [](const std::string& /*text*/) {};
};

class Service {
 public:
  // Mounts the volume, which nobody else may have, and serves it from threads of its own.
  static Result<std::unique_ptr<Service>> Start(const ServiceOptions& options);

  Service();
  Service(const Service&) = delete;
  ~Service();

  ulibfs_volume* volume() const;
  Controller& controller() const { return *controller_; }

  // Answers the commands that have been submitted, hangs up, and leaves the volume clean.
  Status Stop();

 private:
  std::unique_ptr<Engine> engine_;
  std::unique_ptr<Controller> controller_;
  std::unique_ptr<Listener> listener_;
  UniqueFd stop_;
  std::vector<std::unique_ptr<DeviceCpu>> cpus_;
  std::vector<std::thread> threads_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SERVICE_H_
