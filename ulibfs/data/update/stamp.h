#ifndef ULIBFS_DATA_UPDATE_STAMP_H_
#define ULIBFS_DATA_UPDATE_STAMP_H_

#include "ulibfs/base/clock.h"
#include "ulibfs/data/file/file.h"

// The changes to an inode that need no transaction: its times, and the end of its data.
namespace mssdfs {

// Returns whether the clock has moved since the last write.
[[gnu::always_inline]] inline bool StoreTimes(const File& file, int64_t now) {
  InodeHot* hot = &file.media()->hot;
  if (Snapshot(hot->modified) == now && Snapshot(hot->changed) == now) return false;
  file.memory().persistence().Store(&hot->modified, now);
  file.memory().persistence().Store(&hot->changed, now);
  return true;
}

// Makes an append or overwrite in the memory zone durable, and stamps the file: two ordering points
// if `data_end` grows, and otherwise one.
[[gnu::always_inline]] inline Status CompleteInPlace(const File& file, uint64_t data_end) {
  Persistence& persistence = file.memory().persistence();
  InodeHot* hot = &file.media()->hot;
  const int64_t now = FileTimeNow();
  const bool grows = data_end > Snapshot(hot->data_end);
  // The data is durable before the size that shows it.
  if (grows) persistence.Fence(Site::kDataFence);
  const bool stamps = StoreTimes(file, now);
  if (grows) persistence.Store(&hot->data_end, data_end);
  if (grows || stamps) persistence.Flush(hot, sizeof(*hot), Site::kDataEndFlush);
  // The call is durable when it returns.
  persistence.Fence(Site::kDataEndFence);
  return persistence.Health();
}

// Sets the file's times. The caller fences.
inline void Stamp(const File& file) {
  if (!StoreTimes(file, FileTimeNow())) return;
  file.memory().persistence().Flush(file.media(), sizeof(InodeHot), Site::kTimesFlush);
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_STAMP_H_
