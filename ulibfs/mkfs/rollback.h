#ifndef ULIBFS_MKFS_ROLLBACK_H_
#define ULIBFS_MKFS_ROLLBACK_H_

#include <string>
#include <string_view>

#include "ulibfs/base/result.h"

namespace mssdfs {

// RollBack for a VOL. It makes the memory zone's image anew if that is missing or too short.
Status RollBackVolume(const std::string& volume, std::string_view name);

}  // namespace mssdfs

#endif  // ULIBFS_MKFS_ROLLBACK_H_
