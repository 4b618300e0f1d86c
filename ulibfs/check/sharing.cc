// fsck's passes over the flash that clones and snapshots share.
#include "ulibfs/base/failure.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/space/snapshots/frozen_pages.h"

namespace mssdfs {
namespace {

Status MendShareCounts(Survey& survey) {
  const MemoryZone& memory = survey.storage.memory();
  TRY(ForEachStoredRun(memory, kShareCounts, [&](Interval run) {
    for (; !run.empty(); run.begin += kPageBytes) survey.shares.pages()[run.begin / kPageBytes];
    return Status();
  }));
  uint64_t wrong = 0;
  for (const auto& [index, wanted] : survey.shares.pages()) {
    const VirtualAddress address = kShareCounts.start + index * kPageBytes;
    ShareCounts::Page stored{};
    TRY(memory.ReadMetadata(address, stored.data(), kPageBytes));
    for (size_t i = 0; i < stored.size(); i++) wrong += stored[i] != wanted[i] ? 1 : 0;
    TRY(survey.findings.Fix(address, wanted));
  }
  if (wrong != 0) survey.findings.Report("share counts: {} are wrong", wrong);
  return {};
}

// If the snapshots cannot be listed, what is frozen stays so.
Status MendFrozen(Survey& survey) {
  Storage& storage = survey.storage;
  const bool is_due = TRY(IsRefreezeDue(storage));
  const Result<Catalog> catalog = Catalog::Read(storage.block());
  uint64_t lacking = 0;
  uint64_t surplus = 0;
  const auto mend = [&](uint64_t first, const BitmapPage* wanted) -> Status {
    const VirtualAddress address = Bitmap(kFrozenBits).WordAddress(first);
    std::array<uint64_t, BitmapPage::kWords> stored{};
    TRY(storage.memory().ReadMetadata(address, stored.data(), kPageBytes));
    const auto& words = wanted != nullptr ? wanted->words : stored;
    for (size_t i = 0; i < words.size(); i++) {
      lacking += std::popcount(words[i] & ~stored[i]);
      surplus += std::popcount(stored[i] & ~words[i]);
      for (uint64_t rest = words[i]; rest != 0; rest &= rest - 1)
        survey.frozen.Set(first + i * 64 + std::countr_zero(rest));
    }
    return survey.findings.Fix(address, words);
  };
  if (catalog.ok()) {
    TRY(ForEachFrozenPage(storage.block(), *catalog, [&](uint64_t first, const BitmapPage& bits) {
      return mend(first, &bits);
    }));
  } else {
    for (uint64_t first = 0; first < storage.layout().flash_pages; first += BitmapPage::kBits)
      TRY(mend(first, nullptr));
  }
  if (lacking != 0 || (surplus != 0 && !is_due))
    survey.findings.Report("frozen bitmap: {} bits are wrong", lacking + surplus);
  return {};
}

}  // namespace

Status MendSharing(Survey& survey) {
  if (!survey.storage.layout().has_groups) return {};
  TRY(MendShareCounts(survey));
  return MendFrozen(survey);
}

}  // namespace mssdfs
