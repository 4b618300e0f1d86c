// Requests that make, delete and list snapshots.
#include <unistd.h>

#include <memory>
#include <mutex>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/data/snapshots/snapshot_editor.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/space/growth/growth.h"
#include "ulibfs/space/snapshots/frozen_pages.h"
#include "ulibfs/space/snapshots/listing.h"

namespace mssdfs {

Status Engine::FinishLabelChange() {
  if (shared_.label_writer != 0) return kLockBusy;
  TRY(FinishGrowth(storage_));
  // If it stays due, some flash is out of use until the next try.
  Ignore(Refreeze(storage_));
  return {};
}

Status Engine::ChangeLabel(uint32_t naps, FunctionRef<Status()> change) {
  TRY(CheckWritable());
  const NoCancellation no_cancellation;
  const Status locked = [&] {
    const Patience limited(naps);
    return shared_.label_lock.LockPatiently();
  }();
  if (!locked.ok())
    return Error{EBUSY,
                 "another process is growing the volume or changing its snapshots: wait until it "
                 "has finished"};
  const RobustGuard guard(shared_.label_lock, std::adopt_lock);
  constexpr int kNapsForDeadWriter = 5000;
  for (int nap = 0; shared_.label_writer != 0; nap++) {
    if (nap == kNapsForDeadWriter)
      return Error{EBUSY, "a killed process is still writing to the block zone: try again"};
    TRY(ReapDeadClients());
    if (shared_.label_writer != 0) usleep(1000);
  }
  TRY(FinishLabelChange());
  shared_.label_writer = Raw(clients_.self()) + 1;
  // An exception ends the change too.
  const std::unique_ptr<std::atomic<uint32_t>, decltype([](auto* writer) { *writer = 0; })> written(
      &shared_.label_writer);
  return change();
}

Status Engine::ChangeSnapshots(const char* name,
                               FunctionRef<Status(const Catalog&, SnapshotEditor&)> change) {
  if (name == nullptr) return kNullBuffer;
  if (!storage_.layout().has_groups)
    return Error{EOPNOTSUPP, "a volume of format 1 has no snapshots: run `mssdfs upgrade` first"};
  TRY(CheckSnapshotName(name));
  const auto relabel = [this](const SnapshotRoot& root) {
    return stamps_.Relabel([&](LabelPage& page) { SetSnapshotRoot(page, root); });
  };
  constexpr uint32_t kNapsForLabel = 60'000;
  return ChangeLabel(kNapsForLabel, [&]() -> Status {
    const Catalog catalog = TRY(Catalog::Read(storage_.block()));
    SnapshotEditor editor(storage_, files_, write_back_, catalog, relabel);
    return change(catalog, editor);
  });
}

Status Engine::Do(const request::CreateSnapshot& request) {
  // The dead may hold flash, and stores that have yet to be saved.
  TRY(Tidy());
  return ChangeSnapshots(request.name, [&](const Catalog& /*catalog*/, SnapshotEditor& editor) {
    return editor.Create(request.name);
  });
}

Status Engine::Do(const request::DeleteSnapshot& request) {
  TRY(ChangeSnapshots(request.name, [&](const Catalog& catalog, SnapshotEditor& editor) -> Status {
    const uint32_t id = TRY(catalog.Find(request.name)).id;
    TRY(device_.block_file.ClaimSnapshot(id));
    const Status deleted = editor.Delete(id);
    device_.block_file.LetGoSnapshot(id);
    return deleted;
  }));
  // Files may have been waiting for room to be deleted in.
  reclaimer_.PutOffSettling();
  write_back_.Nudge();
  Ignore(Tidy());
  return {};
}

Result<uint64_t> Engine::Do(const request::ListSnapshots& request) {
  if (!storage_.layout().has_groups) return uint64_t{0};
  const std::vector<ulibfs_snapshot_info> all =
      TRY(ListSnapshots(storage_.block(), &storage_.memory()));
  const std::span<const std::byte> bytes = std::as_bytes(std::span(all));
  if (bytes.size() > request.entries.size) return Error{ERANGE};
  std::ranges::copy(bytes, static_cast<std::byte*>(request.entries.data));
  return bytes.size();
}

}  // namespace mssdfs
