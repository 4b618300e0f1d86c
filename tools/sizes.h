#ifndef MSSDFS_TOOLS_SIZES_H_
#define MSSDFS_TOOLS_SIZES_H_

#include <cstdint>
#include <string>

namespace mssdfs {

inline constexpr uint64_t kKiB = uint64_t{1} << 10;
inline constexpr uint64_t kMiB = uint64_t{1} << 20;
inline constexpr uint64_t kGiB = uint64_t{1} << 30;

// For people: "512 B", "64 KiB", "1.5 GiB".
std::string FormatSize(uint64_t bytes);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_SIZES_H_
