#ifndef MSSDFS_TOOLS_COMMON_VOLUME_TEXT_H_
#define MSSDFS_TOOLS_COMMON_VOLUME_TEXT_H_

#include <ulibfs/ulibfs.h>

#include <string>
#include <string_view>
#include <vector>

namespace mssdfs {

// The mount option of a command that lasts, and may make no call for long.
inline constexpr const char* kSealFromTheStart = "seal=30";

// "sync" or "strict".
std::string_view ModeName(uint32_t mode);

// The name of a durability class, followed by what it promises. Without the domain, which is one of
// ULIBFS_DOMAIN_..., it promises no more than holds for all.
std::string DescribeDurability(std::string_view durability, uint64_t domain = ULIBFS_DOMAIN_NONE);

// Its name in JSON.
const char* DomainNameOf(const ulibfs_volume_info& info);

// The block path's fallbacks, by their names in JSON.
std::vector<std::string_view> FallbackNames(uint32_t fallbacks);

// Says on standard error what the block path does without, if anything, once for each process.
void WarnOfFallbacks(std::string_view command, ulibfs_volume* volume);

// Likewise asks for a scrub, if the device may have lost writes.
void WarnOfUnsafeShutdown(std::string_view command, ulibfs_volume* volume);

// A file's name can hold any byte. This replaces those that a terminal would act on.
std::string Printable(std::string text);

// A volume's settings and free space, as lines for people.
std::string DescribeVolume(const ulibfs_volume_info& info);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_VOLUME_TEXT_H_
