#ifndef ULIBFS_CHECK_CHECK_H_
#define ULIBFS_CHECK_CHECK_H_

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "ulibfs/device/device.h"

// fsck. There is one code path, which mends what it finds: checking is mending a throwaway copy.
namespace mssdfs {

// Each names the structure and what is wrong with it. A crash that mount recovers from is none.
using Problems = std::vector<std::string>;

// Recovers, checks and mends a device that nobody else is using. An error means that it could not
// be checked at all; the device may have been changed by then.
Result<Problems> MendDevice(Device& device);

// The problems of a volume whose memory zone has been copied to `zone`, which is spoiled. The block
// zone is only read.
Result<Problems> CheckCopy(std::span<std::byte> zone, BlockZone& block);

struct FsckReport {
  Problems found;  // with the reason last, if repair could not finish
  Problems left;   // all that were found, unless they were repaired
};

// Changes nothing without `repair`, nor with it if the volume is clean.
Result<FsckReport> Fsck(const std::string& volume, bool repair);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_CHECK_H_
