#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_SITES_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_SITES_H_

#include "ulibfs/preload/patch/plan.h"
#include "ulibfs/preload/patch/scanner/elf_image.h"

namespace mssdfs::preload {

struct FoundSite {
  Site site;
  std::optional<uint32_t> fourth_argument;  // if it is a constant
};

// Every `syscall` instruction, in order. The same two bytes within another instruction, or in data
// among the code, are left out.
std::vector<FoundSite> FindSites(const ElfImage& image);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_SITES_H_
