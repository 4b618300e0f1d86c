#include "ulibfs/check/scrub/scrub.h"

namespace mssdfs {
namespace {

// It comes last, so that it also seals what the other passes have changed.
Result<bool> FinishScrub(Scrub& scrub) {
  constexpr uint32_t kNapsForSealing = 5000;
  const Seals* const seals = scrub.storage.memory().seals();
  if (seals == nullptr) return true;
  // Readers have mended these since the last scrub.
  scrub.step.repaired += ppt_load(&seals->header().mended_pages);
  seals->Note(seals->header().mended_pages, 0);
  seals->Note(seals->header().scrub_due, 0);
  // What a stopped process keeps from being sealed is no damage.
  const Status sealed = scrub.sealer.SealNow(kNapsForSealing);
  if (sealed.code() != kLockBusy.code) TRY(sealed);
  return true;
}

Result<bool> RunPass(Scrub& scrub, ScrubPlace& place) {
  switch (place.pass) {
    case ScrubPlace::kSealedPages:
      return ScrubSealedPages(scrub, place);
    case ScrubPlace::kMetadataCopies:
      return ScrubMetadataCopies(scrub, place);
    case ScrubPlace::kFlashData:
      return ScrubFlashData(scrub, place);
    case ScrubPlace::kSealing:
      return FinishScrub(scrub);
    default:
      return Error{EINVAL, "a scrub has no such step"};
  }
}

}  // namespace

void Scrub::NoteMetadata(std::optional<VirtualAddress> page) {
  ScrubFinding found{ScrubFinding::kMetadata, 0};
  if (page && *page >= kInodeTableAddress && *page < kRecordTableAddress) {
    found = {ScrubFinding::kInodes,
             static_cast<uint32_t>((Raw(*page) - Raw(kInodeTableAddress)) / kSlotBytes)};
  } else if (page && Raw(*page) >= kMaxFileBytes) {
    found.inode = Raw(storage.partitions().Find(storage.memory(), *page)->owner.inode);
  }
  if (damage.size() < kMostDamagePerStep) damage.push_back(found);
}

void Scrub::NoteData(InodeNumber inode, const InodeHot& hot, uint64_t page) {
  const Interval bytes = PageInterval(page).Within({0, hot.data_end});
  damage.push_back({ScrubFinding::kData, Raw(inode), bytes.begin, bytes.size()});
}

Status TakeStep(Scrub& scrub, ScrubPlace from) {
  if (from.position >= Seals::kEnd || from.block > kMaxFileBytes / kBlockBytes)
    from.pass = ScrubPlace::kFinished;
  if (TRY(RunPass(scrub, from))) from = {ScrubPlace::Pass{from.pass + 1}, 0, 0};
  scrub.step.next = from;
  return {};
}

}  // namespace mssdfs
