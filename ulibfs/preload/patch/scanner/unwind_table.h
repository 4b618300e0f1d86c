// Where functions start and end. Even a stripped file says so, for the sake of exceptions.
#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_UNWIND_TABLE_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_UNWIND_TABLE_H_

#include "ulibfs/preload/patch/scanner/elf_image.h"

namespace mssdfs::preload {

// Empty if .eh_frame_hdr has no function that holds `address`.
std::optional<AddressRange> FunctionAround(const ElfImage& image, uint64_t address);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_UNWIND_TABLE_H_
