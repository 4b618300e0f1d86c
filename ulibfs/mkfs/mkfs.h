#ifndef ULIBFS_MKFS_MKFS_H_
#define ULIBFS_MKFS_MKFS_H_

#include <string>

#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs {

// A superblock with a random identity, which FormatDevice completes.
Result<Superblock> NewSuperblock(uint64_t memory_zone_bytes, uint64_t block_zone_bytes, Mode mode,
                                 uint32_t split);

// A power cut leaves the old volume, the new one, or none.
Status FormatDevice(Device& device, Superblock superblock);

// All of ulibfs_mkfs: it checks everything, then makes the images, then formats them.
Status MakeVolume(const std::string& volume, const ulibfs_mkfs_options& options);

}  // namespace mssdfs

#endif  // ULIBFS_MKFS_MKFS_H_
