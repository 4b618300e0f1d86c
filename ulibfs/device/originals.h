#ifndef ULIBFS_DEVICE_ORIGINALS_H_
#define ULIBFS_DEVICE_ORIGINALS_H_

#include <optional>
#include <span>
#include <string>

#include "ulibfs/device/device.h"
#include "ulibfs/format/stamp.h"

// Telling a zone's file from a copy of it, and finding the volume that it was copied from.
namespace mssdfs {

ZoneIdentities IdentitiesOf(const Device& device);

// Returns whether two names lead to one file, or to nodes of one device.
bool IsSameZone(const std::string& a, const std::string& b);

// Returns whether the `memory` and `block` of a directory are these files.
bool HoldsZones(const std::string& directory, const ZoneIdentities& files);
// Finds a directory that holds them, and has the same parent as one of `directories`.
std::optional<std::string> FindZonesBeside(std::span<const std::string> directories,
                                           const ZoneIdentities& files);

// Returns whether nobody uses the volume in `directory`, and its zones have the bytes of `copy`'s.
// The caller must hold no lock on that volume, which this locks for a moment.
bool IsIdleAndIdentical(const std::string& directory, const Device& copy);

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_ORIGINALS_H_
