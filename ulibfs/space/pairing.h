#ifndef ULIBFS_SPACE_PAIRING_H_
#define ULIBFS_SPACE_PAIRING_H_

#include "ulibfs/space/stamps.h"

// Whether two zones of one volume belong together. Nobody else has either zone mounted.
namespace mssdfs {

// Where the volume is now. On two devices that is still `recorded`: they may be a guest's view of
// the same files, and nothing of a device survives both a reboot and a change of machine.
VolumeHome HomeOf(const Device& device, const VolumeHome& recorded);

// ESTALE if the zones are, or may be, from different moments; or if this is a copy that shares one
// zone with its original, which using it would ruin. It writes nothing.
Status CheckPairing(const Device& device, const Stamps& stamps);
// Only the last of those, for which the memory zone may hold anything.
Status CheckIsNoLinkedCopy(const Device& device);
// CheckPairing for fsck. It passes if damage hides the answer.
Status CheckPairingIfSound(Device& device);

// For a guest, which sees devices and so cannot tell a copy: checks the pairing, and records the
// files. What is no sound volume passes, for the guest to format or repair.
Status CheckPairingForGuest(const std::string& volume);

// Makes the zones a pair, unless one is shared with an original. Returns what was wrong, if
// anything.
Result<std::optional<std::string>> AcceptZones(const std::string& volume);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_PAIRING_H_
