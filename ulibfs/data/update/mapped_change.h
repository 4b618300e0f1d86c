#ifndef ULIBFS_DATA_UPDATE_MAPPED_CHANGE_H_
#define ULIBFS_DATA_UPDATE_MAPPED_CHANGE_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// What a change does to the bytes that it is about.
enum class Effect {
  kWrites,  // the caller's data
  kZeroes,
  kReplaces,  // with bytes that the caller does not have
};

// The steps that keep a file's mappings true while its bytes or its size change.
Status BeginMappedChange(const File& file, Interval bytes, uint64_t least_size);
// `bytes` are those that did change, and `data` is for kWrites. With kWholeFile and kReplaces it
// finishes a dead lock holder's change.
Status EndMappedChange(const File& file, Interval bytes, Effect effect,
                       const std::byte* data = nullptr);

// Runs change(), which is all or nothing and leaves the file at least `least_size` long.
template <typename Change>
Status ChangeUnderMappings(const File& file, Interval bytes, Effect effect, uint64_t least_size,
                           const Change& change) {
  if (!file.maybe_mapped()) return change();
  TRY(BeginMappedChange(file, bytes, least_size));
  const Status changed = change();
  // After a failure the file itself says how far the change got.
  TRY(EndMappedChange(file, bytes, changed.ok() ? effect : Effect::kReplaces));
  return changed;
}

// File::Read, which also sees the stores that are in shadows alone.
Status ReadUnderMappings(const File& file, Interval bytes, std::byte* to, Caching caching);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_MAPPED_CHANGE_H_
