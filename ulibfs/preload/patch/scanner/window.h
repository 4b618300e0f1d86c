#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_WINDOW_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_WINDOW_H_

#include "ulibfs/preload/patch/plan.h"
#include "ulibfs/preload/patch/scanner/flow.h"

namespace mssdfs::preload {

// Describes the `syscall` instruction that is step `index`, and chooses its window. That starts no
// earlier than the file offset `free_from`, where the window before it ends.
Site DescribeSite(const ElfImage& image, const Flow& flow, size_t index, uint64_t free_from);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_WINDOW_H_
