// `mssdfs serve`: protected mode's service, in the foreground.
#include <fmt/core.h>
#include <grp.h>

#include <charconv>
#include <csignal>
#include <memory>

#include "tools/common/failure.h"
#include "tools/common/readiness.h"
#include "tools/common/sizes.h"
#include "tools/common/volume_text.h"
#include "tools/serve/service.h"
#include "tools/subcommands.h"
#include "ulibfs/engine/snapshot_device.h"

namespace mssdfs {
namespace {

using service::ServiceOptions;

struct ServeArguments {
  std::string volume;
  std::optional<std::string> socket;
  std::optional<std::string> socket_group;
  std::string device = "file";
  std::optional<std::string> device_ram;
  std::optional<std::string> host_cache;
  std::optional<std::string> options;
  int device_cpus = 0;
  bool no_capacitor = false;
};

template <typename T>
T Require(const ServeArguments& arguments, Result<T> result) {
  if (result.ok()) return result.Take();
  const Error error = result.error();
  throw Failure(fmt::format("{}: {}", arguments.volume,
                            error.why != nullptr ? error.why : ErrnoText(error.code)));
}

void ReadSize(const char* option, const std::optional<std::string>& text, uint64_t& bytes) {
  if (text && ulibfs_parse_size(text->c_str(), &bytes) != 0) {
    throw UsageError(fmt::format("{}: {}", option, ulibfs_last_error()));
  }
}

gid_t GroupNamed(const std::string& name) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no thread has started.
  if (const group* found = getgrnam(name.c_str())) return found->gr_gid;
  gid_t number = 0;
  const char* const end = name.data() + name.size();
  const auto [stop, error] = std::from_chars(name.data(), end, number);
  if (error == std::errc() && stop == end && number != -1U) return number;
  throw UsageError(fmt::format("--socket-group: there is no group '{}'", name));
}

ServiceOptions OptionsOf(const ServeArguments& arguments) {
  if (arguments.socket.value_or("").empty()) {
    throw UsageError("give --socket PATH, which clients will use as their VOL");
  }
  ServiceOptions options{arguments.volume, *arguments.socket, arguments.options.value_or(""),
                         static_cast<uint32_t>(arguments.device_cpus)};
  options.note = [](const std::string& text) { fmt::print(stderr, "mssdfs serve: {}\n", text); };
  if (arguments.socket_group) options.socket_group = GroupNamed(*arguments.socket_group);
  options.modelled = arguments.device == "sim";
  options.capacitor = !arguments.no_capacitor;
  if (arguments.no_capacitor && !options.modelled) {
    throw UsageError("--no-capacitor needs --device sim: no other back end has one");
  }
  ReadSize("--device-ram", arguments.device_ram, options.device_ram);
  ReadSize("--host-cache", arguments.host_cache, options.host_cache);
  if (options.device_ram < ServiceOptions::kLeastDeviceRam) {
    throw UsageError(fmt::format("--device-ram must be at least {}",
                                 FormatSize(ServiceOptions::kLeastDeviceRam)));
  }
  return options;
}

int Serve(const ServeArguments& arguments) {
  const ServiceOptions options = OptionsOf(arguments);
  // Before any thread starts, so that none of them takes these.
  sigset_t stopping;
  sigemptyset(&stopping);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&stopping, signal);
  pthread_sigmask(SIG_BLOCK, &stopping, nullptr);

  auto started = service::Service::Start(options);
  if (!started.ok()) started = AdviseRollback(options.volume, started.error());
  const auto service = Require(arguments, std::move(started));
  WarnOfFallbacks("mssdfs serve", service->volume());
  WarnOfUnsafeShutdown("mssdfs serve", service->volume());
  options.note(fmt::format("serving {} at {}", options.volume, options.socket));
  NotifyReady();
  while (sigwaitinfo(&stopping, nullptr) < 0) {
  }
  Require(arguments, service->Stop());
  return kExitSuccess;
}

}  // namespace

void RegisterServe(Command& mssdfs) {
  const auto arguments = std::make_shared<ServeArguments>();
  Command serve = mssdfs.Subcommand(
      "serve", "Hold a volume for users who do not trust each other, until SIGTERM",
      "mssdfs serve vol --socket /tmp/vol.socket", [arguments] { return Serve(*arguments); });
  serve.Required("VOL", "A directory that mkfs made, or /dev/mssd0", &arguments->volume);
  serve.Optional("--socket", "PATH", "Where to listen; clients give it as their VOL",
                 &arguments->socket);
  serve.Optional("--socket-group", "GROUP", "Let only this group, and the service's user, connect",
                 &arguments->socket_group);
  serve.Choice("--device", {"file", "sim"},
               "With sim, the traffic also goes through the firmware model", &arguments->device);
  serve.Flag("--no-capacitor", "On sim, write the journals to the flash too",
             &arguments->no_capacitor);
  serve.Number("--device-cpus", 1, ServiceOptions::kMostDeviceCpus,
               "How many threads serve commands (default: one for each core)",
               &arguments->device_cpus);
  serve.Optional("--device-ram", "SIZE", "For the structures of files (default: 256M)",
                 &arguments->device_ram);
  serve.Optional("--host-cache", "SIZE",
                 "For the structures of closed files (default: 1G); 0 turns reverse caching off",
                 &arguments->host_cache);
  serve.Optional("--options", "LIST", "Mount options, such as split=64K,cache=1G",
                 &arguments->options);
}

}  // namespace mssdfs
