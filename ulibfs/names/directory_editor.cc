#include <dirent.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {

Result<InodeHot*> DirectoryEditor::UpdateTimes() {
  InodeHot* hot = TRY(EditHot(transaction_, directory_));
  hot->modified = hot->changed = FileTimeNow();
  return hot;
}

// A step that moves the lines leaves the header as it is, at the old place until the commit.
Status DirectoryEditor::RepeatIndexShape(const InodeHot& before) {
  if (before.data_end == 0) return {};
  const auto header = TRY(transaction_.Load<DirectoryHeader>(LineAddress(before, 0)));
  TRY(EditHot(transaction_, directory_))->first_block.word = IndexShapeWord(header);
  return {};
}

// Commits what stage(hot, header) stages, for as long as it returns true.
template <typename Stage>
Status DirectoryEditor::CommitSteps(const Stage& stage) {
  while (true) {
    const InodeHot hot = TRY(StagedHot(transaction_, directory_));
    DirectoryHeader header{};
    if (hot.data_end != 0) {
      header = TRY(transaction_.Load<DirectoryHeader>(LineAddress(hot, 0)));
      TRY(CheckHeader(storage_, hot, header));
    }
    if (lines_.NeedsCount(header)) [[unlikely]] {
      TRY(lines_.Count(hot, header));
    } else if (!TRY(stage(hot, header))) {
      return {};
    }
    if (storage_.layout().has_groups) TRY(RepeatIndexShape(hot));
    TRY(transaction_.Commit());
  }
}

Status DirectoryEditor::PrepareInsert(std::string_view name) {
  hash_ = HashName(storage_.superblock(), name);
  return CommitSteps([&](const InodeHot& hot, const DirectoryHeader& header) -> Result<bool> {
    return !TRY(lines_.Choose(hot, header, name, hash_)) || !TRY(index_.Choose(hot, header, hash_));
  });
}

Status DirectoryEditor::PrepareRemove() {
  const Status shrunk = CommitSteps([&](const InodeHot& hot, const DirectoryHeader& header) {
    return index_.StageShrinking(hot, header);
  });
  if (shrunk.code() != ENOSPC) return shrunk;
  // The next removal tries again.
  transaction_.Abort();
  return {};
}

Status DirectoryEditor::Insert(std::string_view name, InodeNumber inode, uint32_t mode) {
  const InodeHot* hot = TRY(UpdateTimes());
  auto* header = TRY(transaction_.Edit<DirectoryHeader>(LineAddress(*hot, 0)));
  const auto length = static_cast<uint8_t>(name.size());
  const auto type = static_cast<uint8_t>(IFTODT(mode));
  const uint32_t line = TRY(lines_.Take(
      *hot, *header, {DirectoryLine::kEntry, type, length, 0, hash_, inode, 0, {}}, name));
  header->entries++;
  return header->index_slots == 0 ? Status() : index_.Add(*hot, {line, hash_});
}

Status DirectoryEditor::Retarget(uint32_t line, InodeNumber inode, uint32_t mode) {
  const InodeHot* hot = TRY(UpdateTimes());
  const auto header = TRY(transaction_.Load<DirectoryHeader>(LineAddress(*hot, 0)));
  DirectoryLine* entry = TRY(lines_.Edit(*hot, header, line));
  entry->inode = inode;
  entry->type = static_cast<uint8_t>(IFTODT(mode));
  return {};
}

Status DirectoryEditor::Remove(uint32_t line) {
  InodeHot* hot = TRY(UpdateTimes());
  auto* header = TRY(transaction_.Edit<DirectoryHeader>(LineAddress(*hot, 0)));
  if (--header->entries == 0) {
    *header = lines_.EmptyHeader();
    transaction_.Release(
        {hot->partition.start() + kPageBytes, SubtractOrZero(hot->data_end, kPageBytes)});
    hot->data_end = kPageBytes;
    hot->memory_pages = 1;
    hot->first_block = {};
    return storage_.DropPartition(transaction_, hot->map);
  }
  if (header->index_slots != 0) {
    const uint32_t hash = TRY(lines_.Edit(*hot, *header, line))->hash;
    TRY(index_.Remove(*hot, *header, {line, hash}));
  }
  return lines_.Free(*hot, *header, line);
}

}  // namespace mssdfs
