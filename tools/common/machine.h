#ifndef MSSDFS_TOOLS_COMMON_MACHINE_H_
#define MSSDFS_TOOLS_COMMON_MACHINE_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace mssdfs {

// The volume that `mssdfs vm` gives to its guest.
inline constexpr const char* kGuestVolume = "/dev/mssd0";

// How the guest that this runs in is accelerated: "tcg" or "kvm". Empty on the host.
std::string GuestAccelerator();

// Where scratch files go: TMPDIR, else /var/tmp, which unlike /tmp is nearly always on a disk.
std::string ScratchParent();

// Makes `parent`/`stem`-XXXXXX and returns its absolute path. Throws Failure.
std::string MakeFreshDirectory(const std::string& parent, std::string_view stem);

// Throws Failure unless `bytes` fit in the memory that the machine and the control group have left.
// Shared memory is charged when touched, so without this the answer would be the OOM killer.
void RequireMemory(uint64_t bytes, std::string_view purpose, std::string_view advice);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_MACHINE_H_
