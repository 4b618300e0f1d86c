#ifndef ULIBFS_PRELOAD_PATCH_PLAN_CACHE_H_
#define ULIBFS_PRELOAD_PATCH_PLAN_CACHE_H_

#include <sys/stat.h>

#include "ulibfs/preload/patch/plan.h"

namespace mssdfs::preload {

// One state of one file, and what was asked about it.
struct PlanKey {
  static PlanKey Of(const struct stat& file, bool every_site);
  bool operator==(const PlanKey&) const = default;

  uint64_t device;
  uint64_t inode;
  uint64_t size;
  uint64_t changed;
  uint32_t version;
  uint32_t every_site;
};

// The plans that this user's processes have had made, in /tmp/mssdfs-sites-UID. It is one file of
// bounded size and takes no lock: a record that is torn or overwritten fails its checksum, and is
// made again. If anyone else could write to the folder, there is no cache.
class PlanCache {
 public:
  PlanCache() = default;
  PlanCache(const PlanCache&) = delete;
  ~PlanCache();

  bool Find(const PlanKey& key, PlanWithSites& found);
  // Only for a quiet child, since it changes the umask and may raise SIGXFSZ.
  static void Store(const PlanKey& key, const PlanWithSites& made);

 private:
  long file_ = -1;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_PLAN_CACHE_H_
