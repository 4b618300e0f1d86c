#include "ulibfs/space/superblock_io.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

constexpr const char* kRepairAdvice = "`mssdfs fsck --repair` may restore it";

Status CheckZoneSize(const char* zone, uint64_t bytes, uint64_t least, uint64_t most) {
  if (bytes >= least && bytes <= most) return {};
  return ErrorOf(EINVAL, "a {} zone of {} is too {}: it must be from {} to {}", zone,
                 SizeText(bytes), bytes < least ? "small" : "large", SizeText(least),
                 SizeText(most));
}

bool ValidFeatures(const Superblock& superblock) {
  return superblock.required_features == 0 ||
         (superblock.required_features == kKnownFeatures &&
          std::has_single_bit(superblock.groups) && superblock.groups >= kMinGroups &&
          superblock.groups <= kMaxGroups && superblock.section_pages != 0 &&
          superblock.section_pages % kSectionUnitPages == 0 &&
          superblock.packed_memory_bytes >= kMinMemoryZoneBytes &&
          superblock.packed_memory_bytes <= superblock.memory_zone_bytes &&
          superblock.packed_block_bytes >= kMinBlockZoneBytes &&
          superblock.packed_block_bytes <= superblock.block_zone_bytes);
}

// The memory zone could not vouch for itself. What the label says decides the words.
Error ExplainMemoryZone(Error error, const Superblock& label) {
  const Status labelled = CheckSuperblock(label, "the block zone's label");
  if (labelled.code() == EPROTONOSUPPORT) return labelled.error();
  if (labelled.ok()) {
    return ErrorOf(EUCLEAN, "{}, though the block zone is formatted; {}", error.why, kRepairAdvice);
  }
  // mkfs erases the label first and writes it last, so this is how a power cut in it looks.
  if (error.code != ENODATA && label.magic == 0) {
    return ErrorOf(EINVAL, "not an mssdfs volume: there is no label and {}; did mkfs finish?",
                   error.why);
  }
  if (error.code != ENODATA) return ErrorOf(error.code, "{}", error.why);
  return {EINVAL, "not an mssdfs volume: it is not formatted, or holds foreign data"};
}

}  // namespace

bool ValidSplit(uint64_t split) {
  return split == kAdaptiveSplit ||
         (split >= kMinSplit && split <= kMaxSplit && std::has_single_bit(split));
}

Status CheckZoneSizes(uint64_t memory_zone_bytes, uint64_t block_zone_bytes) {
  TRY(CheckZoneSize("memory", memory_zone_bytes, kMinMemoryZoneBytes, kMaxMemoryZoneBytes));
  TRY(CheckZoneSize("block", block_zone_bytes, kMinBlockZoneBytes, kMaxBlockZoneBytes));
  // The flash bitmap lives in the memory zone, and may take a quarter of it.
  const uint64_t needed = 4 * Layout::BitmapBytes(block_zone_bytes / kPageBytes);
  if (memory_zone_bytes >= needed) return {};
  return ErrorOf(EINVAL, "a memory zone of {} is too small for a block zone of {}: it needs {}",
                 SizeText(memory_zone_bytes), SizeText(block_zone_bytes),
                 SizeText(AlignUp(needed, kHugePageBytes)));
}

Status CheckSuperblock(const Superblock& superblock, const char* which) {
  if (superblock.magic != kSuperblockMagic) return ErrorOf(ENODATA, "{} is missing", which);
  if (superblock.version > kFormatVersion) {
    return ErrorOf(EPROTONOSUPPORT,
                   "{} has the newer format version {}, and this mssdfs reads up to {}: upgrade it",
                   which, superblock.version, kFormatVersion);
  }
  if (superblock.checksum != ChecksumOf(superblock)) {
    return ErrorOf(EUCLEAN, "{} is damaged: its checksum is wrong", which);
  }
  const uint64_t known = superblock.version == 1 ? 0 : kKnownFeatures;
  if (const uint64_t unknown = superblock.required_features & ~known; unknown != 0) {
    return ErrorOf(EPROTONOSUPPORT, "{} needs features {:#x} of a newer format: upgrade mssdfs",
                   which, unknown);
  }
  if (superblock.version == 0 || superblock.mode > Mode::kStrict || !ValidSplit(superblock.split) ||
      superblock.memory_zone_bytes % kHugePageBytes != 0 ||
      superblock.block_zone_bytes % kPageBytes != 0 ||
      !CheckZoneSizes(superblock.memory_zone_bytes, superblock.block_zone_bytes).ok() ||
      !ValidFeatures(superblock)) {
    return ErrorOf(EUCLEAN, "{} is damaged: a field is out of range", which);
  }
  return {};
}

Superblock WithFeatures(Superblock superblock) {
  superblock.version = kFormatVersion;
  if ((superblock.required_features & kFeatureGroups) == 0) {
    superblock.groups = GroupsFor(superblock.memory_zone_bytes);
    superblock.section_pages = SectionPagesFor(superblock.block_zone_bytes, superblock.groups);
    superblock.packed_memory_bytes = superblock.memory_zone_bytes;
    superblock.packed_block_bytes = superblock.block_zone_bytes;
  }
  superblock.required_features = kKnownFeatures;
  superblock.checksum = ChecksumOf(superblock);
  return superblock;
}

Superblock WithoutFeatures(Superblock superblock) {
  superblock.version = 1;
  superblock.required_features = 0;
  superblock.groups = superblock.section_pages = 0;
  superblock.packed_memory_bytes = superblock.packed_block_bytes = 0;
  superblock.checksum = ChecksumOf(superblock);
  return superblock;
}

// The upgrade ends by storing the label over the superblock, of which any words may have arrived.
// If the zones grow in the same step, it stores their old sizes.
bool IsHalfUpgraded(const Superblock& stored, const Superblock& label) {
  const Superblock upgraded = WithoutGrowth(label);
  if (label.version == 1 || stored == upgraded || label.checksum != ChecksumOf(label)) return false;
  using Words = std::array<uint64_t, sizeof(Superblock) / sizeof(uint64_t)>;
  const auto words = std::bit_cast<Words>(stored);
  const auto before = std::bit_cast<Words>(WithoutFeatures(upgraded));
  const auto after = std::bit_cast<Words>(upgraded);
  for (size_t i = 0; i < words.size(); i++) {
    if (words[i] != before[i] && words[i] != after[i]) return false;
  }
  return CheckSuperblock(label, "the label").ok();
}

Superblock WithoutGrowth(Superblock superblock) {
  if (superblock.required_features == 0) return superblock;
  superblock.memory_zone_bytes = superblock.packed_memory_bytes;
  superblock.block_zone_bytes = superblock.packed_block_bytes;
  superblock.checksum = ChecksumOf(superblock);
  return superblock;
}

bool IsHalfGrown(const Superblock& stored, const Superblock& label) {
  if (stored == label || WithoutGrowth(label) == label) return false;
  Superblock grown = stored;
  grown.checksum = label.checksum;
  grown.memory_zone_bytes = std::max(stored.memory_zone_bytes, label.memory_zone_bytes);
  grown.block_zone_bytes = std::max(stored.block_zone_bytes, label.block_zone_bytes);
  return grown == label && CheckSuperblock(label, "the label").ok();
}

Status ReadLabelPage(BlockZone& block, LabelPage& page) {
  const BlockRequest request{FlashPage{0}, 1, reinterpret_cast<std::byte*>(&page)};
  return block.bytes() >= kPageBytes ? block.Read({&request, 1}, [] {}) : Status();
}

Status WriteLabelPage(BlockZone& block, LabelPage& page, Site site) {
  const BlockRequest request{FlashPage{0}, 1, reinterpret_cast<std::byte*>(&page)};
  TRY(block.Write({&request, 1}, [] {}));
  return block.Flush(site);
}

Result<Superblock> ReadLabel(BlockZone& block) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  return page.superblock;
}

Result<Superblock> ReadLabelOfWholeVolume(BlockZone& block) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  const SnapshotRoot& root = page.snapshots;
  if (root.restoring != 0 && root.uuid == page.superblock.uuid && root.checksum == ChecksumOf(root))
    return Error{ESTALE, "a rollback has been cut short, and has to be repeated"};
  return page.superblock;
}

Result<bool> LabelIsBlank(BlockZone& block) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  const LabelPage blank{};
  const bool stamped = page.stamp.checksum == ChecksumOf(page.stamp);
  return std::memcmp(&page, &blank, stamped ? sizeof(Superblock) : sizeof(page)) == 0;
}

Status WriteLabel(BlockZone& block, const Superblock& superblock, Site site) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  page.superblock = superblock;
  return WriteLabelPage(block, page, site);
}

Result<Superblock> ReadSuperblock(const MemoryZone& memory) {
  const MemoryZone::Extent extent = TRY(memory.Translate(kSuperblockAddress));
  return extent.data == nullptr ? Superblock{}
                                : Snapshot(*reinterpret_cast<Superblock*>(extent.data));
}

Status WriteSuperblock(MemoryZone& memory, const Superblock& superblock) {
  TRY(memory.Write(kSuperblockAddress, &superblock, sizeof(superblock), Site::kSuperblockFlush));
  memory.persistence().Fence(Site::kSuperblockFence);
  return memory.persistence().Health();
}

namespace {

Result<Superblock> IdentifyVolumeOnce(Device& device) {
  const Superblock label = TRY(ReadLabelOfWholeVolume(*device.block));
  Superblock found{};
  const auto superblock = [&]() -> Result<Superblock> {
    TRY(device.memory->Open());
    found = TRY(ReadSuperblock(*device.memory));
    if (IsHalfUpgraded(found, label) || IsHalfGrown(found, label)) return label;
    TRY(CheckSuperblock(found, "the superblock"));
    return found;
  }();
  if (superblock.code() == ENODATA || superblock.code() == EUCLEAN) {
    const std::string why = Describe(superblock.error());
    return ExplainMemoryZone({superblock.code(), why.c_str()}, label);
  }
  TRY(superblock);
  if (superblock->memory_zone_bytes != device.memory->bytes() &&
      found.memory_zone_bytes != device.memory->bytes()) {
    return Damaged("the superblock and the page table disagree on the memory zone's size");
  }
  const Status labelled = CheckSuperblock(label, "the block zone's label");
  if (labelled.ok() && label.uuid != superblock->uuid) {
    return Error{EINVAL, "the block zone belongs to another volume"};
  }
  if (device.memory->media().size() < superblock->memory_zone_bytes) {
    return Damaged("the memory zone is truncated: it is smaller than it has grown to be");
  }
  if (device.block->bytes() < superblock->block_zone_bytes) {
    return ErrorOf(EUCLEAN, "the block zone is truncated: it has {} bytes, and should have {}",
                   device.block->bytes(), superblock->block_zone_bytes);
  }
  if (labelled.code() == ENODATA) {
    return Error{EINVAL,
                 "the block zone has no mssdfs label: it is foreign, or was overwritten; if it "
                 "still has this volume's data, `mssdfs fsck --repair --force` labels it again"};
  }
  TRY(labelled);
  return superblock;
}

}  // namespace

// This takes no lock, so a growth may come between its looks at the two zones.
Result<Superblock> IdentifyVolume(Device& device) {
  const Result<Superblock> first = IdentifyVolumeOnce(device);
  return first.code() == EUCLEAN ? IdentifyVolumeOnce(device) : first;
}

}  // namespace mssdfs
