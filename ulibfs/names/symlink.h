#ifndef ULIBFS_NAMES_SYMLINK_H_
#define ULIBFS_NAMES_SYMLINK_H_

#include <string>
#include <string_view>

#include "ulibfs/space/storage.h"

namespace mssdfs {

// Linux's PATH_MAX, which counts the closing zero.
inline constexpr uint64_t kMaxPathBytes = 4096;

// Stores a new link's target, in a record or in a page, and notes where in `hot`.
Status StoreLinkTarget(const Storage& storage, Transaction& transaction, std::string_view target,
                       InodeNumber link);

Result<std::string> LoadLinkTarget(const Storage& storage, const InodeHot& hot);

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_SYMLINK_H_
