#include "ulibfs/space/pairing.h"

#include <filesystem>

#include "ulibfs/base/failure.h"
#include "ulibfs/device/originals.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

struct Mismatch {
  std::string cause;
  const char* advice;
};

// The volume that the stamp was written in, unless that is this one or is gone.
std::optional<std::string> FindOriginal(const VolumeHome& now, const VolumeHome& recorded) {
  if (now == recorded || recorded.files == ZoneIdentities{}) return std::nullopt;
  if (HoldsZones(recorded.directory, recorded.files)) return recorded.directory;
  if (now.files == recorded.files) return std::nullopt;
  // It may have been renamed since it was last mounted.
  return FindZonesBeside(std::array{recorded.directory, now.directory}, recorded.files);
}

Status CheckSharesNoZone(const Device& device, const std::optional<std::string>& original) {
  if (!original) return {};
  const ZonePaths paths = ZonePaths::OfDirectory(*original);
  const bool shares_memory = IsSameZone(paths.memory, device.memory_file.path());
  if (shares_memory == IsSameZone(paths.block, device.block_file.path())) return {};
  return ErrorOf(ESTALE,
                 "this is a copy of {0} that still links to its {1} zone, so writing to either "
                 "would ruin the other: copy both zones, as `cp -aL` does, or remove {0}",
                 *original, shares_memory ? "memory" : "block");
}

bool IsCopy(const FileIdentity& now, const FileIdentity& recorded) {
  return now.known() && recorded.known() && now != recorded;
}

// The stamp of a mounted volume is left by a crash, and is also in every copy made while it ran.
bool MayBeTorn(const ZoneIdentities& now, const Stamps& stamps) {
  const ZoneIdentities& recorded = stamps.home().files;
  if (stamps.state() == StampState::kUnmounted) return false;
  return IsCopy(now.memory, recorded.memory) ||
         (IsCopy(now.block, recorded.block) && stamps.state() != StampState::kMounted);
}

// It fails for what accepting the zones would not cure.
Result<std::optional<Mismatch>> FindMismatch(const Device& device, const Stamps& stamps) {
  const VolumeHome now = HomeOf(device, stamps.home());
  const std::optional<std::string> original = FindOriginal(now, stamps.home());
  TRY(CheckSharesNoZone(device, original));
  const Status compared = stamps.Compare();
  if (compared.code() == ESTALE) {
    return {Mismatch{fmt::format("the zones do not belong together: {}", compared.error().why),
                     "Restore both from one copy. If there is none, `mssdfs fsck --repair "
                     "--accept-zones` pairs them as they are; files may then hold wrong bytes"}};
  }
  TRY(compared);
  if (!MayBeTorn(now.files, stamps) || (original && IsIdleAndIdentical(*original, device))) {
    return {std::nullopt};
  }
  return {Mismatch{
      "the images were copied while the volume was in use, or after a crash and before its next "
      "mount, so they may be from different moments",
      "Copy them again once the original has been mounted and unmounted. If it is gone, `mssdfs "
      "fsck --repair --accept-zones` takes them as they are; files may then hold wrong bytes, "
      "unless nothing was using the volume when they were copied"}};
}

// Nothing if either stamp, or the superblock beside it, is damaged.
Result<std::optional<Stamps>> ReadStampsIfSound(Device& device) {
  const Result<Superblock> superblock = IdentifyVolume(device);
  if (!superblock.ok()) return {std::nullopt};
  Stamps stamps = TRY(Stamps::Read(*device.memory, *device.block, *superblock));
  if (stamps.damaged()) return {std::nullopt};
  return {std::move(stamps)};
}

}  // namespace

VolumeHome HomeOf(const Device& device, const VolumeHome& recorded) {
  const ZoneIdentities files = IdentitiesOf(device);
  if (files == ZoneIdentities{}) return recorded;
  std::error_code ignored;
  return {files, std::filesystem::canonical(device.volume, ignored)};
}

Status CheckPairing(const Device& device, const Stamps& stamps) {
  const std::optional<Mismatch> mismatch = TRY(FindMismatch(device, stamps));
  return mismatch ? ErrorOf(ESTALE, "{}. {}", mismatch->cause, mismatch->advice) : Status();
}

Status CheckIsNoLinkedCopy(const Device& device) {
  LabelPage page{};
  TRY(ReadLabelPage(*device.block, page));
  const VolumeHome recorded = RecordedHome(page);
  return CheckSharesNoZone(device, FindOriginal(HomeOf(device, recorded), recorded));
}

Status CheckPairingIfSound(Device& device) {
  const std::optional<Stamps> stamps = TRY(ReadStampsIfSound(device));
  return stamps ? CheckPairing(device, *stamps) : Status();
}

Status CheckPairingForGuest(const std::string& volume) {
  Device device = TRY(OpenDevice(volume, ZoneFile::Access::kExclusive));
  std::optional<Stamps> stamps = TRY(ReadStampsIfSound(device));
  if (!stamps) return {};
  TRY(CheckPairing(device, *stamps));
  const VolumeHome home = HomeOf(device, stamps->home());
  return home == stamps->home() ? Status() : stamps->Advance(stamps->state(), home);
}

Result<std::optional<std::string>> AcceptZones(const std::string& volume) {
  Device device = TRY(OpenDevice(volume, ZoneFile::Access::kExclusive));
  std::optional<Stamps> stamps = TRY(ReadStampsIfSound(device));
  if (!stamps) return {std::nullopt};
  const std::optional<Mismatch> mismatch = TRY(FindMismatch(device, *stamps));
  if (!mismatch) return {std::nullopt};
  TRY(stamps->Advance(StampState::kUnmounted, HomeOf(device, stamps->home())));
  return {fmt::format("{}; they are a pair from now on", mismatch->cause)};
}

}  // namespace mssdfs
