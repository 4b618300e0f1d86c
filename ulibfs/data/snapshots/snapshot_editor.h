#ifndef ULIBFS_DATA_SNAPSHOTS_SNAPSHOT_EDITOR_H_
#define ULIBFS_DATA_SNAPSHOTS_SNAPSHOT_EDITOR_H_

#include <string_view>

#include "ulibfs/data/snapshots/capture.h"
#include "ulibfs/space/snapshots/catalog.h"

namespace mssdfs {

// Makes and deletes snapshots, all or nothing. The caller has the lock on them, and no other.
class SnapshotEditor {
 public:
  // It writes the label durably, which is the commit point.
  using Relabel = FunctionRef<Status(const SnapshotRoot&)>;

  SnapshotEditor(Storage& storage, Files& files, WriteBack& write_back, Catalog catalog,
                 Relabel relabel)
      : storage_(storage),
        files_(files),
        write_back_(write_back),
        catalog_(std::move(catalog)),
        relabel_(relabel) {}

  // One of these may be called, once.
  Status Create(std::string_view name);
  // It needs no space.
  Status Delete(uint32_t id);

 private:
  struct Outgoing {
    FlashPage place;
    const std::byte* data;
  };

  Status Save(std::string_view name);
  Result<std::vector<SavedPage>> PlaceCopies(const Capture& capture);
  Result<std::vector<FlashPage>> FreezeNewPages(uint64_t count);
  void Add(std::span<const FlashPage> places, std::span<const ChainPage> pages);
  // Writes the catalog and all that is outgoing, and then the label.
  Status Commit();

  Storage& storage_;
  Files& files_;
  WriteBack& write_back_;
  Catalog catalog_;
  const Relabel relabel_;
  std::vector<Outgoing> outgoing_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_SNAPSHOTS_SNAPSHOT_EDITOR_H_
