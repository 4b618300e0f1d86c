#ifndef ULIBFS_PRELOAD_PATCH_PLANNER_H_
#define ULIBFS_PRELOAD_PATCH_PLANNER_H_

#include <link.h>

#include "ulibfs/preload/patch/plan_cache.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {

// Gets plans from the cache, or else from the scanner. It makes no call through the C library.
// A result lasts until the next one, and is null if the scanner could not be run, or failed.
class Planner {
 public:
  const PlanWithSites* ForDescriptor(int fd);
  // `path` is where `object` was loaded from.
  const PlanWithSites* ForLoaded(const dl_phdr_info& object, const char* path, bool every_site);
  // The same from what is in memory, for an object whose file is unreadable, gone or replaced.
  const PlanWithSites* ForImage(const dl_phdr_info& object, bool every_site);

 private:
  template <typename Open>
  const PlanWithSites* Scan(bool every_site, const Open& open);

  PlanCache cache_;
  Scratch<PlanWithSites> result_;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_PLANNER_H_
