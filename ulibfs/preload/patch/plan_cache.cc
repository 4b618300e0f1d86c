#include "ulibfs/preload/patch/plan_cache.h"

#include <fcntl.h>

#include "ulibfs/preload/text.h"

namespace mssdfs::preload {
namespace {

// The file starts with a set-associative table of these. The few plans that have sites keep them
// at its end, or once it is full at a random place, where the checksum tells what was overwritten.
struct CachedPlan {
  PlanKey key;
  Plan plan;
  uint32_t sites_at;
  uint64_t unused;
  uint64_t checksum;  // of the above, and of the sites
};
static_assert(sizeof(CachedPlan) == 64);

using CacheSet = std::array<CachedPlan, 8>;
constexpr size_t kCacheSets = 1024;
constexpr size_t kCacheTableBytes = kCacheSets * sizeof(CacheSet);
constexpr size_t kCacheSitesBytes = 8 << 20;

uint64_t MixWords(uint64_t sum, const void* words, size_t bytes) {
  for (size_t at = 0; at < bytes; at += sizeof(uint64_t)) {
    uint64_t word = 0;
    std::memcpy(&word, static_cast<const char*>(words) + at, sizeof(word));
    sum = (sum ^ word) * 0x9e3779b97f4a7c15;
    sum ^= sum >> 32;
  }
  return sum;
}

long SiteBytes(const Plan& plan) { return plan.site_count * long{sizeof(Site)}; }

uint64_t ChecksumOf(const CachedPlan& record, const Site* sites) {
  const uint64_t sum = MixWords(1, &record, offsetof(CachedPlan, checksum));
  return MixWords(sum, sites, SiteBytes(record.plan));
}

// Returns where the set lies. What the file does not have yet stays zeros.
size_t ReadCacheSet(long file, const PlanKey& key, CacheSet& set) {
  const size_t at = MixWords(1, &key, sizeof(key)) % kCacheSets * sizeof(set);
  Kernel(SYS_pread64, file, set.data(), sizeof(set), at);
  return at;
}

long OpenCacheFile(int flags) {
  constexpr int kAlways = O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;
  const long user = Kernel(SYS_geteuid);
  const ShortText path("/tmp/mssdfs-sites-", user);
  if ((flags & O_CREAT) != 0) {
    Kernel(SYS_umask, 0);
    Kernel(SYS_mkdir, path.c_str(), S_IRWXU);
  }
  const long folder = OR_FAIL(Kernel(SYS_open, path.c_str(), O_PATH | O_DIRECTORY | kAlways));
  struct stat status = {};
  const bool is_private = Kernel(SYS_fstat, folder, &status) == 0 && status.st_uid == user &&
                          (status.st_mode & (S_IRWXG | S_IRWXO)) == 0;
  const long file =
      is_private ? Kernel(SYS_openat, folder, "plans", flags | kAlways, S_IRUSR | S_IWUSR) : -EPERM;
  Kernel(SYS_close, folder);
  return file;
}

}  // namespace

PlanKey PlanKey::Of(const struct stat& file, bool every_site) {
  return {.device = file.st_dev,
          .inode = file.st_ino,
          .size = static_cast<uint64_t>(file.st_size),
          .changed = static_cast<uint64_t>(file.st_ctim.tv_sec) << 30 | file.st_ctim.tv_nsec,
          .version = kPlanVersion,
          .every_site = every_site ? 1U : 0U};
}

PlanCache::~PlanCache() {
  if (file_ >= 0) Kernel(SYS_close, file_);
}

bool PlanCache::Find(const PlanKey& key, PlanWithSites& found) {
  if (file_ < 0) file_ = OpenCacheFile(O_RDONLY);
  if (file_ < 0) return false;
  CacheSet set{};
  ReadCacheSet(file_, key, set);
  for (const CachedPlan& record : set) {
    if (record.key != key || record.plan.site_count > Plan::kMostSites) continue;
    const long bytes = SiteBytes(record.plan);
    Site* const sites = found.sites.data();
    if (bytes != 0 && Kernel(SYS_pread64, file_, sites, bytes, record.sites_at) != bytes) continue;
    if (record.checksum != ChecksumOf(record, sites)) continue;
    found.plan = record.plan;
    return true;
  }
  return false;
}

void PlanCache::Store(const PlanKey& key, const PlanWithSites& made) {
  const long file = OpenCacheFile(O_RDWR | O_CREAT);
  if (file < 0) return;
  const uint64_t now = __builtin_ia32_rdtsc();
  const uint64_t random = MixWords(1, &now, sizeof(now));
  CachedPlan record = {key, made.plan, 0, 0, 0};
  const size_t used =
      std::max<long>(Kernel(SYS_lseek, file, 0, SEEK_END) - long{kCacheTableBytes}, 0);
  record.sites_at = kCacheTableBytes + (used < kCacheSitesBytes ? used : random % kCacheSitesBytes);
  record.checksum = ChecksumOf(record, made.sites.data());
  CacheSet set{};
  const size_t set_at = ReadCacheSet(file, key, set);
  size_t way = 0;
  while (way < set.size() && set[way].key != key && set[way].key.version != 0) way++;
  if (way == set.size()) way = (random >> 32) % set.size();
  Kernel(SYS_pwrite64, file, made.sites.data(), SiteBytes(made.plan), record.sites_at);
  Kernel(SYS_pwrite64, file, &record, sizeof(record), set_at + way * sizeof(record));
  Kernel(SYS_close, file);
}

}  // namespace mssdfs::preload
