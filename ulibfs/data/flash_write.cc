#include "ulibfs/data/flash_write.h"

#include <unistd.h>

#include "ulibfs/data/backing.h"
#include "ulibfs/data/block_map.h"
#include "ulibfs/data/bounce_buffer.h"
#include "ulibfs/data/reader.h"

namespace mssdfs {

FlashWrite::~FlashWrite() {
  if (hold_ == nullptr) return;
  const auto transaction = file_.storage().journal.Begin();
  if (transaction.ok()) FlashAllocator::LetGo(*transaction, hold_);
}

Status FlashWrite::HoldFlash(uint32_t pages) {
  Storage& storage = file_.storage();
  TRY(MarkUnsettled(file_));
  // Holds last for one write. Those that outlast this are dead processes', which ENOSPC reaps.
  constexpr int kAttempts = 1000;
  for (int attempt = 0; hold_ == nullptr; attempt++) {
    if (attempt == kAttempts) return Error{ENOSPC, "the block zone is full"};
    if (attempt > 0) usleep(1000);
    const auto held = storage.flash.HoldPages(TRY(storage.journal.Begin()), file_.context().client,
                                              pages, file_.cold().flash_credit, extents_);
    if (held.code() != EAGAIN) hold_ = TRY(held);
  }
  Transaction transaction = TRY(storage.journal.Begin());
  return file_.Changing([&] {
    return GrowBlockMap(storage, transaction, file_.number(),
                        DivideUp(runs_.back().bytes.end, kBlockBytes));
  });
}

Status FlashWrite::Send(FunctionRef<void()> meanwhile) {
  uint64_t bytes = 0;
  for (const Run& run : runs_) bytes += run.bytes.size();
  TRY(HoldFlash(static_cast<uint32_t>(bytes / kPageBytes)));
  for (const FlashExtent extent : extents_) {
    for (uint32_t i = 0; i < extent.pages; i++) pages_.push_back(extent.first + i);
  }
  std::vector<BlockRequest> requests;
  const FlashPage* page = pages_.data();
  for (const Run& run : runs_) {
    for (uint64_t done = 0; done < run.bytes.size(); done += kPageBytes, page++) {
      AppendRequest(requests, *page, const_cast<std::byte*>(run.data) + done);
    }
  }
  BlockZone& block = file_.storage().block;
  TRY(block.Write(requests, meanwhile));
  // The data is on flash before the block map that names it.
  return block.Flush(Site::kFlashDataFlush);
}

void FlashWrite::Place(uint64_t block, BlockState& state) const {
  const FlashPage* first = pages_.data();
  for (const Run& run : runs_) {
    const Interval part = run.bytes.Within(BlockInterval(block));
    for (uint64_t at = part.begin; at < part.end; at += kPageBytes) {
      state.SetPage(at % kBlockBytes / kPageBytes, first[(at - run.bytes.begin) / kPageBytes]);
    }
    first += run.bytes.size() / kPageBytes;
  }
}

Status FlashWrite::Stage(Transaction& transaction) {
  if (empty()) return {};
  Storage& storage = file_.storage();
  FlashAllocator::LetGo(transaction, std::exchange(hold_, nullptr));
  for (const FlashExtent extent : extents_) TRY(storage.flash.Take(transaction, extent));
  for (const Run& run : runs_) TRY(ReleasePages(file_, transaction, run.bytes));
  const uint32_t now = TRY(transaction.Load<InodeHot>(InodeAddress(file_.number()))).flash_pages;
  const uint64_t gained = SubtractOrZero(now, file_.hot().flash_pages);
  return storage.flash.SetCredit(transaction, file_.number(),
                                 SubtractOrZero(file_.cold().flash_credit, gained));
}

Status WriteBack(const File& file, uint64_t block) {
  Storage& storage = file.storage();
  const InodeHot hot = file.hot();
  const BlockState before = TRY(LoadBlock(storage, hot, block));
  const Interval bytes = BlockInterval(block).Within({0, AlignUp(hot.data_end, kPageBytes)});
  std::byte* merged = TRY(BounceBuffer::Get(BounceBuffer::kWriting, kBlockBytes));
  TRY(ReadBytes(storage, hot, bytes, merged));

  FlashWrite write(file);
  uint64_t moved = 0;
  for (uint64_t at = bytes.begin; at < bytes.end; at += kPageBytes) {
    const Interval page{at, at + kPageBytes};
    // Pages that are on flash already go too, so that the block becomes one extent again.
    if (!before.on_flash(at % kBlockBytes / kPageBytes) &&
        !TRY(IsBacked(storage.memory, hot, page))) {
      continue;
    }
    write.Add(page, merged + (at - bytes.begin));
    moved += kPageBytes;
  }
  if (write.empty()) return {};
  TRY(write.Send([] {}));

  Transaction transaction = TRY(storage.journal.Begin());
  BlockState after = before;
  write.Place(block, after);
  TRY(BlockMapEditor(storage, transaction, file.number()).Replace(block, before, after));
  TRY(write.Stage(transaction));
  TRY(file.Commit(transaction));
  file.lock().written_back.Add(moved);
  return {};
}

}  // namespace mssdfs
