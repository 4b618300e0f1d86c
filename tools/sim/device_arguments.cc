#include "tools/sim/device_arguments.h"

#include <fmt/core.h>
#include <unistd.h>

#include "tools/common/failure.h"
#include "tools/common/text_file.h"
#include "tools/sim/sim_drives.h"

namespace mssdfs {
namespace {

using firmware::Profile;

Profile ReadProfileFile(const std::string& path) {
  if (access(path.c_str(), F_OK) != 0) {
    throw Failure(fmt::format("{}: {}; --profile takes pcie, cxl or a file", path, ErrnoText()));
  }
  Profile profile;
  int number = 0;
  for (const std::string& line : DecodeLines(ReadSmallFile(path), path)) {
    number++;
    const Status set = profile.Set(line);
    if (!set.ok()) throw Failure(fmt::format("{}:{}: {}", path, number, set.error().why));
  }
  return profile;
}

}  // namespace

void DeviceArguments::Declare(Command& command) {
  command.Choice("--device", {"file", "sim"}, "The back end; sim is the firmware model", &device);
  command.Optional("--profile", "pcie|cxl|FILE", "The modelled device (default: pcie)", &profile);
  command.Repeated("--set", "KEY=VALUE", "One key of the profile, such as write_log=off",
                   &settings);
}

Profile DeviceArguments::ReadProfile() const {
  const std::string name = profile.value_or("pcie");
  const std::optional<Profile> named = Profile::Named(name);
  Profile read = named ? *named : ReadProfileFile(name);
  for (const std::string& setting : settings) {
    const Status set = read.Set(setting);
    if (!set.ok()) throw UsageError(fmt::format("--set: {}", set.error().why));
  }
  const Status checked = read.Check();
  if (!checked.ok()) throw Failure(fmt::format("profile {}: {}", name, checked.error().why));
  return read;
}

std::shared_ptr<SimDrives> DeviceArguments::ApplyTo(std::vector<TargetSpec>& targets) const {
  if (!sim()) {
    if (!profile && settings.empty()) return nullptr;
    throw UsageError("--profile and --set describe a modelled device; add --device sim");
  }
  auto drives = std::make_shared<SimDrives>(ReadProfile());
  for (TargetSpec& target : targets) {
    if (target.kind == TargetSpec::Kind::kMssdfs) target.sim = drives;
  }
  return drives;
}

}  // namespace mssdfs
