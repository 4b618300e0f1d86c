#ifndef MSSDFS_TOOLS_VM_IMAGES_H_
#define MSSDFS_TOOLS_VM_IMAGES_H_

#include <cstdint>
#include <string>

#include "tools/vm/descriptor.h"

namespace mssdfs {

// The start of the `memory` image, before the zone, belongs to the NVDIMM namespace.
inline constexpr uint64_t kNamespaceHeaderBytes = uint64_t{2} << 20;

// The files behind a volume's NVDIMM and NVMe namespace, locked against every other user.
struct VolumeImages {
  HostFd memory;
  HostFd block;
};

// These throw Failure. A volume need not be formatted.
VolumeImages OpenVolumeImages(const std::string& volume);
// Its files have no names, so nothing is left however the process ends.
VolumeImages MakeScratchImages(uint64_t memory_zone_bytes, uint64_t block_zone_bytes);

// Writes back what the guest left in the host's page cache.
void SyncImages(const VolumeImages& images);

// Sparse, nameless devices for the file systems that mssdfs is compared with.
struct PeerImages {
  HostFd nvdimms[2];
  HostFd disks[2];
};

PeerImages MakePeerImages(const VolumeImages& volume);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_IMAGES_H_
