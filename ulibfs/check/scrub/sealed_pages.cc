// A scrub's pass over the memory zone.
#include "ulibfs/check/scrub/scrub.h"
#include "ulibfs/check/scrub/snapshot_search.h"

namespace mssdfs {
namespace {

class SealedPageScrub {
 public:
  explicit SealedPageScrub(Scrub& scrub)
      : scrub_(scrub), storage_(scrub.storage), seals_(*storage_.memory().seals()) {}

  uint64_t Run(uint64_t from) {
    const uint64_t next = seals_.ForEachPage(
        from, kScrubPagesPerStep,
        [this](Seals::Page page, uint64_t first) { return Inspect(page, first); });
    // Processes that have found these pages sound must look again.
    if (has_found_damage_) seals_.BeginEpoch();
    SearchSnapshots(storage_.block(), lost_);
    for (size_t i = 0; i < lost_.size(); i++) MendOrReport(pages_[i], lost_[i]);
    return next;
  }

 private:
  // Returns whether the page is sound now.
  bool Inspect(Seals::Page page, uint64_t first) {
    const std::optional<uint32_t> checksum = seals_.ChecksumOf(page.number);
    const Seals::Verdict verdict = seals_.Inspect(page);
    scrub_.step.checked_bytes += checksum ? kPageBytes : 0;
    scrub_.step.repaired += verdict == Seals::Verdict::kMended ? 1 : 0;
    if (verdict != Seals::Verdict::kDamaged) return true;
    if (!seals_.IsInPlace(page, first)) return false;
    has_found_damage_ = true;
    if (!page.address) {
      scrub_.NoteMetadata({});
      return false;
    }
    LostPage lost{InodeNumber::kNone, first, checksum.value_or(0)};
    const PartitionTree::Taken taken =
        *storage_.partitions().Find(storage_.memory(), *page.address);
    if (taken.partition.exists() && taken.owner.holds == PartitionOwner::Holds::kData) {
      lost.inode = taken.owner.inode;
      lost.place -= Raw(taken.partition.start()) / kPageBytes;
    }
    pages_.push_back(page);
    lost_.push_back(lost);
    return false;
  }

  // The data is no worse without them, and the last pass over it makes them anew.
  Status DropChecksums(VirtualAddress page) const {
    const uint64_t first = (Raw(page) - Raw(kFlashChecksumsAddress)) / sizeof(FlashChecksum);
    return storage_.Transact([&](Transaction& transaction) -> Status {
      TRY(storage_.flash().LockChecksums(transaction, FlashPage{0} + first));
      transaction.Release({page, kPageBytes});
      return transaction.Commit();
    });
  }

  Status MendOrReportData(const File& file, Seals::Page page, const LostPage& lost) {
    const ExtentMap extents = file.extents();
    const Status sound = extents.CheckMemory(PageInterval(lost.place), Verify::kAfresh);
    if (!IsDamagedData(sound.error()) || !TRY(extents.ShowsMemory(lost.place))) return {};
    // The file may have moved since.
    page.address = file.address(lost.place * kPageBytes);
    if (lost.found && seals_.IsInPlace(page, Raw(*page.address) / kPageBytes) &&
        seals_.Restore(page, lost.bytes.data())) {
      scrub_.step.repaired++;
    } else {
      scrub_.NoteData(file.number(), extents.hot(), lost.place);
    }
    return {};
  }

  void MendOrReport(Seals::Page page, const LostPage& lost) {
    const VirtualAddress address = page.address.value_or(VirtualAddress{});
    if (lost.inode != InodeNumber::kNone) {
      // A file that has been deleted meanwhile has taken its damage along. Damage to its inode is
      // reported by itself.
      Ignore(scrub_.files.WithFile(
          lost.inode, [&](const File& file) { return MendOrReportData(file, page, lost); }));
    } else if ((lost.found && seals_.Restore(page, lost.bytes.data())) ||
               (kFlashChecksums.Has(address) && DropChecksums(address).ok())) {
      scrub_.step.repaired++;
    } else {
      scrub_.NoteMetadata(address);
    }
  }

  Scrub& scrub_;
  Storage& storage_;
  const Seals& seals_;
  bool has_found_damage_ = false;
  // These two have an element for each damaged page that has an address.
  std::vector<Seals::Page> pages_;
  std::vector<LostPage> lost_;
};

}  // namespace

Result<bool> ScrubSealedPages(Scrub& scrub, ScrubPlace& place) {
  if (scrub.storage.memory().seals() == nullptr) return true;
  place.position = SealedPageScrub(scrub).Run(place.position);
  return place.position == Seals::kEnd;
}

}  // namespace mssdfs
