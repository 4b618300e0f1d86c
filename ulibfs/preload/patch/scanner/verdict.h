#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_VERDICT_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_VERDICT_H_

#include "ulibfs/preload/patch/scanner/sites.h"

namespace mssdfs::preload {

// Whether a program or library could reach a file other than through the C library. Leaves in
// `sites` only those that must be patched, which are the ones for asynchronous I/O.
Plan::Verdict Judge(const ElfImage& image, std::vector<FoundSite>& sites);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_VERDICT_H_
