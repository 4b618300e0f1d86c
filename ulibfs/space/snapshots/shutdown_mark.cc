#include "ulibfs/space/snapshots/shutdown_mark.h"

#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

bool SaysUnmounted(const LabelStamp& stamp) {
  return stamp.checksum == ChecksumOf(stamp) && stamp.state == StampState::kUnmounted;
}

}  // namespace

Status WriteShutdownMark(BlockZone& block, ShutdownMark mark) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  if (!SaysUnmounted(page.stamp)) return Error{EIO, "the volume was not unmounted cleanly"};
  SnapshotRoot root = TRY(SnapshotRootOf(page));
  mark.stamp_value = page.stamp.value;
  mark.stamp_count = page.stamp.count;
  root.shutdown = mark;
  SetSnapshotRoot(page, root);
  return WriteLabelPage(block, page, Site::kLabelFlush);
}

std::optional<SnapshotRecord> FindMarkedSnapshot(const Catalog& catalog) {
  for (const SnapshotRecord& record : catalog.records) {
    if (record.id == catalog.root.shutdown.snapshot) return record;
  }
  return std::nullopt;
}

Result<bool> IsMarkCurrent(BlockZone& block, const Catalog& catalog) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  const ShutdownMark& mark = catalog.root.shutdown;
  return FindMarkedSnapshot(catalog) && SaysUnmounted(page.stamp) &&
         page.stamp.value == mark.stamp_value && page.stamp.count == mark.stamp_count;
}

}  // namespace mssdfs
