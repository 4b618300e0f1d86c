#include "tools/mount/cache/name_cache.h"

#include <thread>
#include <vector>

namespace mssdfs::fuse {
namespace {

constexpr int64_t kLongLease = 60 * kNanosecondsPerSecond;
// For what cannot be taken back, and so delays a new client.
constexpr int64_t kShortLease = kNanosecondsPerSecond / 10;
// The kernel counts a lease in ticks, from a moment after the reply.
constexpr int64_t kLeaseSlack = kNanosecondsPerSecond / 50;
// A recall takes a microsecond or two for each.
constexpr size_t kMostLeases = 1 << 18;
// Clients that come and go, as a script's commands do, would each pay for a recall.
constexpr int64_t kQuietTime = kNanosecondsPerSecond / 4;

void ExpireEntry(fuse_session* session, fuse_ino_t parent, const std::string& name) {
#if FUSE_VERSION < FUSE_MAKE_VERSION(3, 15)
  fuse_lowlevel_notify_expire_entry(session, parent, name.data(), name.size(), FUSE_LL_EXPIRE_ONLY);
#else
  fuse_lowlevel_notify_expire_entry(session, parent, name.data(), name.size());
#endif
}

double Seconds(int64_t nanoseconds) {
  return static_cast<double>(nanoseconds) / kNanosecondsPerSecond;
}

}  // namespace

NameCache::Grant::Grant(NameCache& cache) : cache_(cache) {
  if (cache.epoch_ == 0) return;
  cache.grants_++;
  valid_ = cache.epoch_ != 0;
  if (!valid_) cache.grants_--;
}

NameCache::Grant::~Grant() {
  if (valid_) cache_.grants_--;
}

double NameCache::Grant::Attributes(fuse_ino_t id) const {
  if (!valid_) return 0;
  const int64_t expires = SteadyNow() + kLongLease + kNanosecondsPerSecond;
  cache_.nodes_.With(id, [&](Nodes::Node& node) { node.attributes_expire = expires; });
  return Seconds(kLongLease);
}

double NameCache::Grant::Name(fuse_ino_t parent, const char* name, mode_t mode) const {
  if (!valid_) return 0;
  const bool waited_out = S_ISDIR(mode) && !cache_.can_expire_;
  const int64_t length = waited_out ? kShortLease : kLongLease;
  return cache_.Note({parent, name}, {SteadyNow() + length + kLeaseSlack, waited_out})
             ? Seconds(length)
             : 0;
}

bool NameCache::Note(Key key, Lease lease) {
  const std::lock_guard lock(mutex_);
  if (leases_.size() >= kMostLeases) {
    const int64_t now = SteadyNow();
    if (now < next_trim_) return false;
    next_trim_ = now + kNanosecondsPerSecond;
    std::erase_if(leases_, [now](const auto& entry) { return entry.second.expires < now; });
  }
  leases_.insert_or_assign(std::move(key), lease);
  return true;
}

void NameCache::Removed(fuse_ino_t parent, const char* name) {
  const std::lock_guard lock(mutex_);
  if (!leases_.empty()) leases_.erase({parent, name});
}

// An entry takes its lease to its new name, and an exchange moves two.
void NameCache::Renamed(fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
                        const char* new_name) {
  const std::lock_guard lock(mutex_);
  if (leases_.empty()) return;
  auto first = leases_.extract({parent, name});
  auto second = leases_.extract({new_parent, new_name});
  if (first) leases_.emplace(Key{new_parent, new_name}, first.mapped());
  if (second) leases_.emplace(Key{parent, name}, second.mapped());
}

void NameCache::Start(fuse_session* session) {
  const std::lock_guard lock(changing_);
  session_ = session;

  if (engine_ != nullptr) joins_seen_ = engine_->mounts().joins();
}

void NameCache::PutOff() { next_look_ = SteadyNow() + kQuietTime; }

void NameCache::BeginIfAlone() {
  if (engine_ == nullptr || epoch_ != 0 || SteadyNow() < next_look_) return;
  const std::unique_lock lock(changing_, std::try_to_lock);
  if (!lock || epoch_ != 0 || session_ == nullptr) return;
  PutOff();
  Mounts& mounts = engine_->mounts();
  if (std::exchange(joins_seen_, mounts.joins()) != joins_seen_ || !engine_->IsOnlyClient()) return;
  // See Mounts::Join.
  mounts.SetRole(Mounts::kCachesNames, true);
  if (engine_->IsOnlyClient()) {
    epoch_ = ++epochs_;
  } else {
    mounts.SetRole(Mounts::kCachesNames, false);
  }
}

void NameCache::Recall() {
  const std::lock_guard changing(changing_);
  if (epoch_.exchange(0) == 0) return;
  while (grants_ != 0) std::this_thread::sleep_for(std::chrono::microseconds(50));
  decltype(leases_) leases;
  {
    const std::lock_guard lock(mutex_);
    leases.swap(leases_);
  }
  // Each takes the directory's lock, and so comes after the kernel has used the reply. A failure
  // means that the kernel no longer has the name or the file.
  const int64_t start = SteadyNow();
  int64_t end = 0;
  for (const auto& [key, lease] : leases) {
    const auto& [parent, name] = key;
    if (lease.expires < start) continue;
    if (lease.waited_out) {
      end = std::max(end, lease.expires);
    } else if (can_expire_) {
      ExpireEntry(session_, parent, name);
    } else {
      fuse_lowlevel_notify_inval_entry(session_, parent, name.data(), name.size());
    }
  }
  std::vector<fuse_ino_t> ids = {FUSE_ROOT_ID};
  nodes_.ForEach([&](uint64_t id, Nodes::Node& node) {
    if (std::exchange(node.attributes_expire, 0) > start) ids.push_back(id);
  });
  for (const fuse_ino_t id : ids) fuse_lowlevel_notify_inval_inode(session_, id, -1, 0);
  std::this_thread::sleep_for(std::chrono::nanoseconds(end - SteadyNow()));
  if (recalled_) recalled_();
  PutOff();
  engine_->mounts().SetRole(Mounts::kCachesNames, false);
}

}  // namespace mssdfs::fuse
