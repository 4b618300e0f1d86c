#include "ulibfs/check/snapshots.h"

#include "ulibfs/base/failure.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/space/snapshots/restore.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

Result<Problems> CheckSnapshot(BlockZone& block, std::string_view name) {
  const Catalog catalog = TRY(Catalog::Read(block));
  const SnapshotRecord record = TRY(catalog.Find(name));
  const Mapping zone = TRY(Mapping::OfZeros(catalog.label.memory_zone_bytes));
  LabelPage label{};
  SnapshotBlockZone shown(std::shared_ptr<BlockZone>(&block, [](BlockZone* /*kept*/) {}), label);
  Device copy = DeviceOverCopy({zone.data(), zone.bytes()}, shown);
  const Status loaded = LoadSnapshot(block, catalog, record, *copy.memory, label);
  const Result<Problems> problems = loaded.ok() ? MendDevice(copy) : loaded.error();
  return problems.code() == EUCLEAN ? Problems{Describe(problems.error())} : problems;
}

Result<Problems> CheckSnapshots(BlockZone& block) {
  const Result<Catalog> catalog = Catalog::Read(block);
  if (catalog.code() == EUCLEAN)
    return Problems{fmt::format("{}; `mssdfs fsck --repair --force` gives them all up",
                                Describe(catalog.error()))};
  TRY(catalog);
  Problems all;
  for (const SnapshotRecord& record : catalog->records) {
    const Problems problems = TRY(CheckSnapshot(block, record.name.data()));
    for (const std::string& problem : problems)
      all.push_back(fmt::format("snapshot {}: {}", record.name.data(), problem));
    if (!problems.empty())
      all.push_back(
          fmt::format("snapshot {}: it cannot be repaired, so delete it", record.name.data()));
  }
  return all;
}

Result<bool> DropUnlistableSnapshots(BlockZone& block) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  if (!CheckSuperblock(page.superblock, "the label").ok() || Catalog::Read(block).code() != EUCLEAN)
    return false;
  SetSnapshotRoot(page, {});
  TRY(WriteLabelPage(block, page, Site::kLabelFlush));
  return true;
}

}  // namespace mssdfs
