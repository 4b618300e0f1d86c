#ifndef MSSDFS_TOOLS_MOUNT_CACHE_NAME_CACHE_H_
#define MSSDFS_TOOLS_MOUNT_CACHE_NAME_CACHE_H_

#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <unordered_map>

#include "tools/mount/nodes.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs::fuse {

// Lets the kernel keep names and attributes while the server is the volume's only client, and takes
// them back before another's mount returns.
class NameCache {
 public:
  // Lasts from before a request looks at the volume until it has replied. Its calls return for how
  // many seconds the kernel may keep something, which is 0 beside other clients.
  class Grant {
   public:
    explicit Grant(NameCache& cache);
    Grant(const Grant&) = delete;
    ~Grant();

    bool valid() const { return valid_; }
    // The node has been remembered.
    double Attributes(fuse_ino_t id) const;
    // `mode` is 0 for a name that is absent.
    double Name(fuse_ino_t parent, const char* name, mode_t mode) const;

   private:
    NameCache& cache_;
    bool valid_ = false;
  };

  // Without an engine nothing is ever kept.
  NameCache(Engine* engine, Nodes& nodes) : engine_(engine), nodes_(nodes) {}

  void Start(fuse_session* session);
  // `can_expire` if the kernel can doubt a name without dropping it, as from Linux 6.2.
  void Allow(bool can_expire) { can_expire_ = can_expire; }
  // For a mount whose command is likely to be a client.
  void PutOff();
  // It is cheap, and takes effect for the requests that follow.
  void BeginIfAlone();
  void Recall();
  // It runs at the end of each recall, before the new client goes on. This comes before Start.
  void OnRecall(std::function<void()> recalled) { recalled_ = std::move(recalled); }
  // The same for as long as nobody else can have changed the volume, and 0 while somebody can.
  uint64_t epoch() const { return epoch_; }

  // The kernel's entries have changed, with no new grant.
  void Removed(fuse_ino_t parent, const char* name);
  void Renamed(fuse_ino_t parent, const char* name, fuse_ino_t new_parent, const char* new_name);

 private:
  using Key = std::pair<fuse_ino_t, std::string>;
  struct KeyHash {
    size_t operator()(const Key& key) const {
      return std::hash<std::string>()(key.second) * 31 + key.first;
    }
  };
  struct Lease {
    int64_t expires;
    bool waited_out;  // dropping it would detach mounts and working directories
  };

  // Returns false if there is no room.
  bool Note(Key key, Lease lease);

  Engine* const engine_;
  Nodes& nodes_;
  fuse_session* session_ = nullptr;
  std::function<void()> recalled_;
  std::atomic<bool> can_expire_ = false;
  std::atomic<uint64_t> epoch_ = 0;
  std::atomic<uint32_t> grants_ = 0;
  std::atomic<int64_t> next_look_ = 0;

  std::mutex changing_;  // held to begin or to recall, and guards the next two
  uint64_t epochs_ = 0;
  uint64_t joins_seen_ = 0;

  std::mutex mutex_;  // guards the next two
  std::unordered_map<Key, Lease, KeyHash> leases_;
  int64_t next_trim_ = 0;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_CACHE_NAME_CACHE_H_
