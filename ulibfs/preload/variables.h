// The environment variables by which `mssdfs run` and each exec instruct the preload.
#ifndef ULIBFS_PRELOAD_VARIABLES_H_
#define ULIBFS_PRELOAD_VARIABLES_H_

namespace mssdfs::preload {

inline constexpr char kVolumeVariable[] = "MSSDFS_RUN_VOLUME";
// As ulibfs_mount takes them.
inline constexpr char kOptionsVariable[] = "MSSDFS_RUN_OPTIONS";
// Absolute, with no link in it and no slash at its end.
inline constexpr char kPrefixVariable[] = "MSSDFS_RUN_PREFIX";
// The FUSE mount at the prefix, if there is one: its device, the two words of its
// mount_link::Address, and in a user namespace the user's groups.
inline constexpr char kMountVariable[] = "MSSDFS_RUN_MOUNT";

// exec adds this and all that follows it, and the next program's preload takes them away again.
inline constexpr char kHandoverVariable[] = "MSSDFS_RUN_HANDOVER";
// The path of a program that runs from a copy.
inline constexpr char kProgramVariable[] = "MSSDFS_RUN_PROGRAM";
// The copies of the libraries that it needs from the volume, as "DESCRIPTOR NAME:" for each.
inline constexpr char kLibrariesVariable[] = "MSSDFS_RUN_LIBRARIES";

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_VARIABLES_H_
