#ifndef MSSDFS_TOOLS_VOLUME_TEXT_H_
#define MSSDFS_TOOLS_VOLUME_TEXT_H_

#include <ulibfs/ulibfs.h>

#include <string>
#include <string_view>

namespace mssdfs {

// "sync" or "strict".
std::string_view ModeName(uint32_t mode);

// The name of a durability class, followed by what it promises.
std::string DescribeDurability(std::string_view durability);

// A volume's settings and free space, as lines for people.
std::string DescribeVolume(const ulibfs_volume_info& info);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VOLUME_TEXT_H_
