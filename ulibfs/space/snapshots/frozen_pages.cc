#include "ulibfs/space/snapshots/frozen_pages.h"

#include <algorithm>
#include <bit>
#include <map>
#include <memory>

namespace mssdfs {
namespace {

// Goes through the bitmaps of all snapshots side by side, a page at a time. Each has the pages that
// its copy of the flash bitmap marks, and those that it was saved to.
class SnapshotBitmaps {
 public:
  SnapshotBitmaps(BlockZone& block, const Catalog& catalog)
      : block_(block), catalog_(catalog), layout_(catalog.label), bitmap_(layout_.FlashBits()) {}

  Status Open() {
    for (const SnapshotRecord& record : catalog_.records) {
      const Result<SavedPages> saved = SavedPages::Read(block_, record);
      if (!saved.ok() && saved.code() != EUCLEAN) return saved.error();
      Snapshot& snapshot = snapshots_.emplace_back();
      snapshot.own = saved->list_pages;
      for (const SavedPage& page : saved->pages) {
        if (page.copy.exists()) snapshot.own.push_back(page.copy.page);
      }
      std::ranges::sort(snapshot.own);
      for (uint64_t first = 0; first < end(); first += BitmapPage::kBits) {
        const SavedPage* page = saved->Find(bitmap_.WordAddress(first));
        snapshot.bitmap.push_back(page != nullptr ? page->copy : FlashPointer{});
      }
    }
    return {};
  }

  uint64_t end() const { return layout_.flash_pages; }
  const Bitmap& bitmap() const { return bitmap_; }

  // Gives each snapshot's bits for the pages from `first` on.
  Result<std::span<const BitmapPage>> Load(uint64_t first) {
    bits_.resize(snapshots_.size());
    const auto copy_of = [&](size_t i) { return snapshots_[i].bitmap[first / BitmapPage::kBits]; };
    for (size_t i = 0; i < snapshots_.size(); i++) {
      const FlashPointer copy = copy_of(i);
      if (i > 0 && copy == copy_of(i - 1)) {
        bits_[i] = bits_[i - 1];
        continue;
      }
      const Status read = ReadChecked(block_, {&copy, 1}, reinterpret_cast<std::byte*>(&bits_[i]));
      if (read.code() != EUCLEAN) TRY(read);
      if (!read.ok()) bits_[i] = {};
    }
    for (size_t i = 0; i < snapshots_.size(); i++) {
      const std::vector<FlashPage>& own = snapshots_[i].own;
      Mark({std::ranges::lower_bound(own, FlashPage{0} + first), own.end()}, first, bits_[i]);
    }
    return std::span<const BitmapPage>(bits_);
  }

  // Sets the bits of the sorted pages, as far as they lie in this page of a bitmap.
  void Mark(std::span<const FlashPage> pages, uint64_t first, BitmapPage& bits) const {
    for (const FlashPage page : pages) {
      if (Raw(page) >= std::min(end(), first + BitmapPage::kBits)) return;
      if (Raw(page) >= first) bits.words[(Raw(page) - first) / 64] |= uint64_t{1} << Raw(page) % 64;
    }
  }

 private:
  struct Snapshot {
    std::vector<FlashPage> own;
    std::vector<FlashPointer> bitmap;
  };

  BlockZone& block_;
  const Catalog& catalog_;
  const Layout layout_;
  const Bitmap bitmap_;
  std::vector<Snapshot> snapshots_;
  std::vector<BitmapPage> bits_;
};

constexpr VirtualAddress kRefreezeDueAddress =
    kFlashHeaderAddress + offsetof(FlashHeader, refreeze_due);

VirtualAddress FrozenAddress(uint64_t page) { return Bitmap(kFrozenBits).WordAddress(page); }

}  // namespace

Status ForEachFrozenPage(BlockZone& block, const Catalog& catalog,
                         FunctionRef<Status(uint64_t, const BitmapPage&)> visit) {
  SnapshotBitmaps bitmaps(block, catalog);
  TRY(bitmaps.Open());
  std::vector<FlashPage> catalog_pages = catalog.pages;
  catalog_pages.insert(catalog_pages.end(), catalog.spare_pages.begin(), catalog.spare_pages.end());
  std::ranges::sort(catalog_pages);
  for (uint64_t first = 0; first < bitmaps.end(); first += BitmapPage::kBits) {
    BitmapPage frozen{};
    for (const BitmapPage& each : TRY(bitmaps.Load(first))) {
      for (size_t i = 0; i < BitmapPage::kWords; i++) frozen.words[i] |= each.words[i];
    }
    bitmaps.Mark(catalog_pages, first, frozen);
    TRY(visit(first, frozen));
  }
  return {};
}

Result<std::vector<uint64_t>> CountOwnPages(BlockZone& block, const Catalog& catalog,
                                            const MemoryZone* live) {
  SnapshotBitmaps bitmaps(block, catalog);
  TRY(bitmaps.Open());
  std::vector<uint64_t> counts(catalog.records.size());
  for (uint64_t first = 0; !counts.empty() && first < bitmaps.end(); first += BitmapPage::kBits) {
    const std::span<const BitmapPage> all = TRY(bitmaps.Load(first));
    BitmapPage once{};
    once.words[0] = first == 0 ? 1 : 0;  // the label's page
    if (live != nullptr)
      TRY(live->ReadMetadata(bitmaps.bitmap().WordAddress(first), &once, sizeof(once)));
    for (size_t i = 0; i < BitmapPage::kWords; i++) {
      uint64_t twice = 0;
      for (const BitmapPage& each : all) {
        twice |= once.words[i] & each.words[i];
        once.words[i] |= each.words[i];
      }
      for (size_t one = 0; one < all.size(); one++)
        counts[one] += std::popcount(all[one].words[i] & ~twice);
    }
  }
  return counts;
}

Status SetRefreezeDue(Storage& storage, bool due) {
  return storage.Transact([&](Transaction& transaction) -> Status {
    TRY(transaction.Lock(transaction.locks().credits));
    *TRY(transaction.Edit<uint64_t>(kRefreezeDueAddress)) = due ? 1 : 0;
    return transaction.Commit();
  });
}

Result<bool> IsRefreezeDue(const Storage& storage) {
  return storage.layout().has_groups &&
         TRY(storage.memory().Load<uint64_t>(kRefreezeDueAddress)) != 0;
}

Status Refreeze(Storage& storage) {
  if (!TRY(IsRefreezeDue(storage))) return {};
  // A killed process may have left the label in the device's cache alone.
  TRY(storage.block().Flush(Site::kLabelFlush));
  const auto change = [&](uint64_t first, const BitmapPage& wanted) -> Status {
    BitmapPage stored;
    TRY(storage.memory().ReadMetadata(FrozenAddress(first), &stored, sizeof(stored)));
    if (stored.words == wanted.words) return {};
    return storage.Transact([&](Transaction& transaction) -> Status {
      for (size_t i = 0; i < BitmapPage::kWords; i++) {
        if (stored.words[i] != wanted.words[i])
          TRY(storage.flash().SetFrozen(transaction, first / 64 + i, 0, wanted.words[i]));
      }
      return transaction.Commit();
    });
  };
  TRY(ForEachFrozenPage(storage.block(), TRY(Catalog::Read(storage.block())), change));
  return SetRefreezeDue(storage, false);
}

// No count changes, since the pages were not free. So any part of this may reach the media.
Status FreezeTakenPages(Storage& storage) {
  MemoryZone& memory = storage.memory();
  for (uint64_t first = 0; first < storage.flash().zone_pages(); first += BitmapPage::kBits) {
    const auto* taken = reinterpret_cast<const uint64_t*>(
        TRY(memory.TranslateMetadata(storage.flash().raw_bitmap().WordAddress(first))).data);
    const VirtualRange page{FrozenAddress(first), kPageBytes};
    if (taken == nullptr || std::all_of(taken, taken + BitmapPage::kWords, std::logical_not()))
      continue;
    // It may be about to be dropped for holding only zeros.
    storage.journals().locks().leaving.Keep(page);
    if (TRY(memory.Translate(page.start)).data == nullptr)
      TRY(memory.Reserve({page, /*zero=*/true, storage.journals().KeptFromPaging()}));
    uint64_t* const frozen = TRY(memory.LocateToChange<uint64_t>(page.start));
    Interval changed{BitmapPage::kWords, 0};
    for (uint64_t i = 0; i < BitmapPage::kWords; i++) {
      if ((taken[i] & ~frozen[i]) == 0) continue;
      memory.persistence().Store(&frozen[i], frozen[i] | taken[i]);
      changed = {std::min(changed.begin, i), i + 1};
    }
    if (!changed.empty())
      memory.persistence().Flush(frozen + changed.begin, changed.size() * sizeof(uint64_t),
                                 Site::kFreezeFlush);
  }
  // The bits are durable before any thread frees a page by them.
  memory.persistence().Fence(Site::kDataBeforeCommitFence);
  return memory.persistence().Health();
}

}  // namespace mssdfs
