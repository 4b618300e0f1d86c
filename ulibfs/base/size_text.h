#ifndef ULIBFS_BASE_SIZE_TEXT_H_
#define ULIBFS_BASE_SIZE_TEXT_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "ulibfs/base/result.h"

namespace mssdfs {

// Reads 512M, 4g, 4GiB, 1.5G or plain bytes. Every unit is a power of 1024.
Result<uint64_t> ParseSize(std::string_view text);

// Returns text like "16 MiB", for messages.
std::string SizeText(uint64_t bytes);

}  // namespace mssdfs

#endif  // ULIBFS_BASE_SIZE_TEXT_H_
