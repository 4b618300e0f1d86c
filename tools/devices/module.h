// Loading and unloading mssd.ko.
#ifndef MSSDFS_TOOLS_DEVICES_MODULE_H_
#define MSSDFS_TOOLS_DEVICES_MODULE_H_

#include <optional>
#include <string>

namespace mssdfs::devices {

inline constexpr char kMemoryNode[] = "/dev/mssd0";
inline constexpr char kBlockNode[] = "/dev/mssd0n1";

// The nodes of two block devices.
struct Pair {
  std::string memory;
  std::string block;
};

// What the module has, if it is loaded.
std::optional<Pair> AttachedPair();

// The module for the running kernel: the installed one, or else the guest's.
std::optional<std::string> FindModule();

// These two throw Failure. Loading returns once udev, if it runs, has applied its rules.
void LoadModule(const std::string& file, const Pair& pair);
void UnloadModule();

}  // namespace mssdfs::devices

#endif  // MSSDFS_TOOLS_DEVICES_MODULE_H_
