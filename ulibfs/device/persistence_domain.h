#ifndef ULIBFS_DEVICE_PERSISTENCE_DOMAIN_H_
#define ULIBFS_DEVICE_PERSISTENCE_DOMAIN_H_

#include <cstdint>
#include <string>

namespace mssdfs {

// How far a store to DAX memory must have come for the platform to save it at a power cut. From
// kVolatile on, each promises more than the one before. The values are those of ULIBFS_DOMAIN_...
enum class PersistenceDomain : uint8_t {
  kNone,  // the zone is not DAX memory
  kVolatile,
  kUnknown,
  kMemoryController,
  kCpuCache,
};

// The kernel's name for it, or "volatile", "unknown" or "none".
const char* DomainName(PersistenceDomain domain);

// Of the region, disk, partition or device-DAX node that has this directory in sysfs. A device that
// is made of others has the weakest of theirs.
PersistenceDomain DomainOfDevice(const std::string& directory);

// Of an open device-DAX node, or a file on a DAX mount.
PersistenceDomain DomainOfFile(int fd);

// The directory in sysfs of the namespace that the module has as its memory zone, or "".
std::string DirectoryOfDriverMemory();

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_PERSISTENCE_DOMAIN_H_
