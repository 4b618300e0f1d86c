#include "ulibfs/data/snapshots/snapshot_editor.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/data/flash/flash_transfer.h"
#include "ulibfs/space/snapshots/frozen_pages.h"

namespace mssdfs {
namespace {

std::array<uint64_t, 2> HashPage(const std::byte* page) {
  const XXH128_hash_t hash = XXH3_128bits(page, kPageBytes);
  return {hash.low64, hash.high64};
}

bool AreSound(BlockZone& block, std::span<const FlashPointer> copies) {
  constexpr size_t kPagesAtOnce = kMiB / kPageBytes;
  const Result<std::byte*> buffer = BounceBuffer::Get(BounceBuffer::kWriting, kMiB);
  for (size_t done = 0; buffer.ok() && done < copies.size(); done += kPagesAtOnce) {
    if (!ReadChecked(block, copies.subspan(done, std::min(kPagesAtOnce, copies.size() - done)),
                     *buffer)
             .ok())
      return false;
  }
  return buffer.ok();
}

}  // namespace

Status SnapshotEditor::Create(std::string_view name) {
  if (catalog_.Find(name).ok())
    return ErrorOf(
        EEXIST, "there is a snapshot called '{}' already: delete it, or give another name", name);
  if (catalog_.records.size() >= kMaxSnapshots)
    return ErrorOf(EMLINK, "a volume can have at most {} snapshots: delete one first",
                   kMaxSnapshots);
  const bool was_due = TRY(IsRefreezeDue(storage_));
  TRY(SetRefreezeDue(storage_, true));
  const Status saved = Save(name);
  if (saved.ok()) return SetRefreezeDue(storage_, was_due);
  const std::string why = Describe(saved.error());
  // If this fails too, it stays due.
  Ignore(Refreeze(storage_));
  return ErrorOf(saved.code(), "{}{}", why,
                 saved.code() == ENOSPC ? ": delete files or a snapshot, or grow the volume" : "");
}

Status SnapshotEditor::Delete(uint32_t id) {
  TRY(SetRefreezeDue(storage_, true));
  std::erase_if(catalog_.records, [id](const SnapshotRecord& record) { return record.id == id; });
  TRY(Commit());
  return Refreeze(storage_);
}

Status SnapshotEditor::Save(std::string_view name) {
  Capture capture;
  TRY(CaptureVolume(storage_, files_, write_back_, capture));
  const std::vector<SavedPage> saved = TRY(PlaceCopies(capture));
  const std::span<const std::byte> bytes = std::as_bytes(std::span(saved));
  PageChain list{{bytes.begin(), bytes.end()}, {}};
  list.pages = TRY(FreezeNewPages(PageChain::PagesFor(bytes.size())));
  std::vector<ChainPage> list_pages;
  SnapshotRecord record{catalog_.NewId(), 0, capture.time, list.Encode(list_pages), 0, {}};
  name.copy(record.name.data(), name.size());
  Add(list.pages, list_pages);
  catalog_.records.push_back(record);
  const std::vector<FlashPage> more = TRY(FreezeNewPages(catalog_.PagesLacking()));
  catalog_.spare_pages.insert(catalog_.spare_pages.end(), more.begin(), more.end());
  return Commit();
}

// A page that the last snapshot has, at the same address, is not written again.
Result<std::vector<SavedPage>> SnapshotEditor::PlaceCopies(const Capture& capture) {
  static constexpr std::array<std::byte, kPageBytes> kZeros{};
  const auto zeros = HashPage(kZeros.data());
  const Result<SavedPages> last = catalog_.records.empty()
                                      ? SavedPages()
                                      : SavedPages::Read(storage_.block(), catalog_.records.back());
  std::vector<SavedPage> saved;
  saved.reserve(capture.addresses.size());
  std::vector<FlashPointer> reused;
  for (size_t i = 0; i < capture.addresses.size(); i++) {
    SavedPage& page =
        saved.emplace_back(SavedPage{capture.addresses[i], {}, HashPage(capture.page(i))});
    const SavedPage* before = last->Find(page.address);
    if (before != nullptr && before->hash == page.hash) page.copy = before->copy;
    if (page.copy.exists()) reused.push_back(page.copy);
  }
  // Or else one damaged copy would spoil every later snapshot.
  const bool sound = AreSound(storage_.block(), reused);
  std::vector<size_t> changed;
  for (size_t i = 0; i < saved.size(); i++) {
    if (saved[i].hash != zeros && (!sound || !saved[i].copy.exists())) changed.push_back(i);
  }
  const std::vector<FlashPage> places = TRY(FreezeNewPages(changed.size()));
  for (size_t i = 0; i < changed.size(); i++) {
    const std::byte* const data = capture.page(changed[i]);
    saved[changed[i]].copy = {places[i], Checksum(data, kPageBytes)};
    outgoing_.push_back({places[i], data});
  }
  return saved;
}

Result<std::vector<FlashPage>> SnapshotEditor::FreezeNewPages(uint64_t count) {
  constexpr uint64_t kPagesPerCommit = 256;
  std::vector<FlashPage> pages;
  while (pages.size() < count) {
    const std::vector<FlashPage> some =
        TRY(FlashTransfer(files_.flash_io())
                .FreezeNewPages(std::min(count - pages.size(), kPagesPerCommit)));
    pages.insert(pages.end(), some.begin(), some.end());
  }
  return pages;
}

void SnapshotEditor::Add(std::span<const FlashPage> places, std::span<const ChainPage> pages) {
  for (size_t i = 0; i < places.size(); i++)
    outgoing_.push_back({places[i], reinterpret_cast<const std::byte*>(&pages[i])});
}

Status SnapshotEditor::Commit() {
  constexpr size_t kPagesPerTransfer = 4096;
  std::vector<ChainPage> catalog_pages;
  catalog_.Encode(catalog_pages);
  Add(catalog_.pages, catalog_pages);
  for (std::span<const Outgoing> rest = outgoing_; !rest.empty();) {
    FlashTransfer transfer(files_.flash_io());
    std::vector<FlashPage> places;
    for (; !rest.empty() && places.size() < kPagesPerTransfer; rest = rest.subspan(1)) {
      transfer.Add(rest[0].data, 1);
      places.push_back(rest[0].place);
    }
    TRY(transfer.SendTo(places));
  }
  return relabel_(catalog_.root);
}

}  // namespace mssdfs
