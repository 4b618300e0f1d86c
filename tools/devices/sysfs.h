// Reading what the kernel says of a device.
#ifndef MSSDFS_TOOLS_DEVICES_SYSFS_H_
#define MSSDFS_TOOLS_DEVICES_SYSFS_H_

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <string>
#include <vector>

namespace mssdfs::devices {

// The first line, without trailing spaces. Empty if there is no such file.
std::string ReadAttribute(const std::filesystem::path& path);

// Sorted, with nvme2 before nvme10. Empty if there is no such directory.
std::vector<std::filesystem::path> Entries(const std::filesystem::path& directory);

// Likewise, for things that have a `name`.
template <typename Named>
void SortByName(std::vector<Named>& list) {
  std::ranges::sort(list, [](const Named& a, const Named& b) {
    return strverscmp(a.name.c_str(), b.name.c_str()) < 0;
  });
}

// The directory of the block device that `node` names, or an empty path if it names none.
std::filesystem::path DirectoryOfBlockDevice(const std::string& node);

bool IsSameBlockDevice(const std::string& a, const std::string& b);

}  // namespace mssdfs::devices

#endif  // MSSDFS_TOOLS_DEVICES_SYSFS_H_
