#include "ulibfs/space/stamps.h"

#include <algorithm>
#include <cstring>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

VolumeHome RecordedHome(const LabelPage& page) {
  if (page.stamp.checksum != ChecksumOf(page.stamp)) return {};
  return {page.stamp.files,
          {page.directory.data(), strnlen(page.directory.data(), page.directory.size())}};
}

Counts SavedCounts(const LabelStamp& stamp) {
  Counts counts{};
  static_assert(sizeof(counts) <= sizeof(stamp.counts));
  std::copy_n(stamp.counts.begin(), counts.values.size(), counts.values.begin());
  return counts;
}

void Stamps::SetCounts(int64_t since, const Counts& counts) {
  label_.counted_since = since;
  std::ranges::copy(counts.values, label_.counts.begin());
}

Result<Stamps> Stamps::Read(MemoryZone& memory, BlockZone& block, const Superblock& superblock) {
  Stamps stamps;
  stamps.memory_ = &memory;
  stamps.block_ = &block;
  stamps.stored_ = TRY(memory.Locate<MemoryStamp>(kMemoryStampAddress));
  stamps.skipped_ = Snapshot(*stamps.stored_).skipped;
  stamps.page_ = std::make_unique<LabelPage>();
  TRY(ReadLabelPage(block, *stamps.page_));
  stamps.home_ = RecordedHome(*stamps.page_);

  // Either the checksum or the identifier shows a damaged stamp to be this volume's.
  LabelStamp found = stamps.page_->stamp;
  const bool named = std::exchange(found.uuid, superblock.uuid) == superblock.uuid;
  const bool summed = found.checksum == ChecksumOf(found);
  stamps.damaged_ = named != summed;
  if (named && summed) stamps.label_ = found;
  stamps.label_.uuid = superblock.uuid;
  return stamps;
}

Status Stamps::NoteSkipped(MemoryZone& memory, uint64_t number) {
  MemoryStamp* const stored = TRY(memory.Locate<MemoryStamp>(kMemoryStampAddress));
  Persistence& persistence = memory.persistence();
  persistence.Store(&stored->skipped, number);
  persistence.Flush(&stored->skipped, sizeof(number), Site::kStampFlush);
  // The note is durable before the change that it warns of.
  persistence.Fence(Site::kStampFence);
  return persistence.Health();
}

Status Stamps::Compare() const {
  if (damaged_) {
    return Damaged("the block zone's stamp is damaged; `mssdfs fsck --repair` restores it");
  }
  const MemoryStamp stored = Snapshot(*stored_);
  if (stored.values.Has(label_.value)) return {};
  if (stored.count == label_.count) {
    return Error{ESTALE, "they are from two copies of the volume, each of which has been used"};
  }
  const bool block_is_older = label_.count < stored.count;
  return ErrorOf(ESTALE, "the {} zone is older than the {} zone, or is from another copy",
                 block_is_older ? "block" : "memory", block_is_older ? "memory" : "block");
}

// A hash of the last stamp, the files and the nanosecond, so that two copies go different ways. It
// takes no random numbers, since the crash explorer's runs must repeat.
uint32_t Stamps::NewValue() const {
  timespec now{};
  read_file_clock(CLOCK_REALTIME, &now);
  uint32_t value = Checksum(&now, sizeof(now), Checksum(&label_, sizeof(label_)));
  while (value == 0 || value == label_.value) value++;
  return value;
}

void Stamps::Store(StampValues values) {
  Persistence& persistence = memory_->persistence();
  persistence.Store(reinterpret_cast<uint64_t*>(&stored_->values), std::bit_cast<uint64_t>(values));
  persistence.Store(&stored_->count, label_.count);
  persistence.Flush(stored_, sizeof(MemoryStamp), Site::kStampFlush);
}

Status Stamps::Advance(StampState state, const VolumeHome& home) {
  // A writer was stopped, so the label that was read may not be the one that a power cut leaves.
  if (const StampValues values = Snapshot(*stored_).values; values.current != values.next) {
    TRY(WriteLabelPage(*block_, *page_, Site::kStampRewriteFlush));
  }
  const uint32_t last = label_.value;
  label_.state = state;
  label_.skipped = skipped_;
  label_.files = home.files;
  label_.value = NewValue();

  // The memory zone knows the new value before the label can have it. It knows no value ahead of
  // time, so a copy that is one stamp behind is told from a power cut.
  Store({last, label_.value});
  memory_->persistence().Fence(Site::kStampFence);
  TRY(memory_->persistence().Health());

  label_.count++;
  label_.checksum = ChecksumOf(label_);
  page_->stamp = label_;
  page_->directory = {};
  if (home.directory.size() < page_->directory.size()) {
    home.directory.copy(page_->directory.data(), home.directory.size());
  }
  TRY(WriteLabelPage(*block_, *page_, Site::kStampLabelFlush));

  // This needs no fence: if it is lost, the memory zone still knows the label's value.
  Store({label_.value, label_.value});
  home_ = home;
  damaged_ = false;
  return {};
}

}  // namespace mssdfs
