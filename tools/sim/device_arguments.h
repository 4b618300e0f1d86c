#ifndef MSSDFS_TOOLS_SIM_DEVICE_ARGUMENTS_H_
#define MSSDFS_TOOLS_SIM_DEVICE_ARGUMENTS_H_

#include <optional>
#include <string>
#include <vector>

#include "emu/firmware/profile.h"
#include "tools/command.h"
#include "tools/common/target_spec.h"

namespace mssdfs {

// --device, and the --profile and --set that describe a modelled one.
struct DeviceArguments {
  void Declare(Command& command);

  bool sim() const { return device == "sim"; }
  // These throw Failure, which names the key that is wrong.
  firmware::Profile ReadProfile() const;
  // With --device sim, gives the mssdfs targets modelled devices, and returns those. Else null.
  std::shared_ptr<SimDrives> ApplyTo(std::vector<TargetSpec>& targets) const;

  std::string device = "file";
  std::optional<std::string> profile;
  std::vector<std::string> settings;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_SIM_DEVICE_ARGUMENTS_H_
