// The outputs of commands that have no structure of their own in the C API.
#ifndef ULIBFS_REMOTE_OUTPUTS_H_
#define ULIBFS_REMOTE_OUTPUTS_H_

#include <array>
#include <climits>

#include "ulibfs/ulibfs.h"

namespace mssdfs::remote {

struct VolumeInfo {
  ulibfs_volume_info figures;  // with null for the texts
  std::array<char, 16> durability;
  std::array<char, 16> back_end;
};

struct Identification {
  uint64_t id;
  struct stat status;
};

// It ends with the zero of `rest`.
struct WayOut {
  int32_t links;
  std::array<char, 2 * PATH_MAX> rest;
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_OUTPUTS_H_
