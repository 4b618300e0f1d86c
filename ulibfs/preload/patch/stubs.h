// The code that leads from a patched site to entry.S, and back.
#ifndef ULIBFS_PRELOAD_PATCH_STUBS_H_
#define ULIBFS_PRELOAD_PATCH_STUBS_H_

#include <span>

#include "ulibfs/preload/patch/plan.h"

namespace mssdfs::preload {

// A part of a file, mapped to be run.
struct MappedCode {
  bool Holds(const Site& site) const {
    return site.offset >= offset && site.offset - offset + site.bytes <= bytes.size();
  }
  char* WindowOf(const Site& site) const { return &bytes[site.offset - offset]; }

  std::span<char> bytes;
  uint64_t offset;
};

// Whether the window starts with a jump to a stub.
bool IsDiverted(const char* window);

// Diverts `sites`, each of which has a window in `code`. Returns null, or why it could not.
const char* Divert(const MappedCode& code, std::span<const Site* const> sites);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_STUBS_H_
