#ifndef MSSDFS_TOOLS_COMMON_SIZES_H_
#define MSSDFS_TOOLS_COMMON_SIZES_H_

#include <cstdint>
#include <string>

#include "ulibfs/base/numbers.h"

namespace mssdfs {

// For people: "512 B", "64 KiB", "1.5 GiB".
std::string FormatSize(uint64_t bytes);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_SIZES_H_
