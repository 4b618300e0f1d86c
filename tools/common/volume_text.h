#ifndef MSSDFS_TOOLS_COMMON_VOLUME_TEXT_H_
#define MSSDFS_TOOLS_COMMON_VOLUME_TEXT_H_

#include <ulibfs/ulibfs.h>

#include <string>
#include <string_view>
#include <vector>

namespace mssdfs {

// "sync" or "strict".
std::string_view ModeName(uint32_t mode);

// The name of a durability class, followed by what it promises.
std::string DescribeDurability(std::string_view durability);

// The block path's fallbacks, by their names in JSON.
std::vector<std::string_view> FallbackNames(uint32_t fallbacks);

// Says on standard error what the block path does without, if anything, once for each process.
void WarnOfFallbacks(std::string_view command, ulibfs_volume* volume);

// A volume's settings and free space, as lines for people.
std::string DescribeVolume(const ulibfs_volume_info& info);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_VOLUME_TEXT_H_
