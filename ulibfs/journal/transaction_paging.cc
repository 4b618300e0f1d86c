// The part of a commit that deals with evicted metadata.
#include <utility>

#include "ulibfs/journal/transaction.h"

namespace mssdfs {

Status Transaction::PageIn(VirtualAddress page) {
  if (journals_.paging() == nullptr) return kMetadataMissing;
  const Status status = journals_.paging()->PageIn(*this, page);
  lacks_room_ = status.code() == ENOSPC;
  return lacks_room_ ? kMetadataFull : status;
}

Status Transaction::MakeRoom() {
  // Others may take the room each time, but not so often.
  constexpr uint32_t kMostAttempts = 64;
  lacks_room_ = false;
  wanted_ = nullptr;
  End();
  if (++rooms_made_ > kMostAttempts || !TRY(journals_.paging()->MakeRoom())) return kMetadataFull;
  return {};
}

Status Transaction::PageInLines() {
  for (size_t i = 0; i < lines_.size(); i++) {
    const VirtualAddress line = lines_.address(i);
    if (lines_.line(i).media == nullptr && lines_.line(i).ChangedWords() != 0 &&
        TRY(memory_.Translate(line)).data == nullptr) {
      TRY(PageIn(VirtualAddress{AlignDown(Raw(line), kPageBytes)}));
    }
  }
  return {};
}

// Afterwards each changed line has memory, which it keeps for as long as the journal is held.
Status Transaction::SecurePages() {
  const Paging* const paging = journals_.paging();
  if (paging != nullptr && moves_metadata_) TRY(paging->MoveCopies(*this, swap_->a, swap_->b));
  for (size_t i = 0; paging != nullptr && releases_metadata_ && i < releases_.size(); i++)
    TRY(paging->DropCopies(*this, releases_[i]));

  LeavingPages& leaving = locks().leaving;
  for (size_t i = 0; i < lines_.size(); i++) {
    StagedLines::Line& line = lines_.line(i);
    if (line.ChangedWords() == 0) continue;
    const VirtualAddress address = lines_.address(i);
    const VirtualAddress page{AlignDown(Raw(address), kPageBytes)};
    const bool going = leaving.Keep({page, kPageBytes}) == LeavingPages::Found::kGoing;
    if (!going && line.media != nullptr && memory_.NothingEvictedSince(lookups_)) continue;
    if (going || TRY(memory_.Translate(address)).data == nullptr) TRY(PageIn(page));
    line.media = TRY(memory_.Locate<uint64_t>(address));
  }
  return {};
}

}  // namespace mssdfs
