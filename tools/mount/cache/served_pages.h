#ifndef MSSDFS_TOOLS_MOUNT_CACHE_SERVED_PAGES_H_
#define MSSDFS_TOOLS_MOUNT_CACHE_SERVED_PAGES_H_

#include <fuse_lowlevel.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <unordered_map>

#include "tools/mount/cache/mapping_guard.h"
#include "tools/mount/cache/pages.h"
#include "tools/mount/newer_protocol.h"

namespace mssdfs::fuse {

// For a mount of a service's socket. A service waits for no client, so it cannot tell the mount of
// changes in time. This knows of which files the kernel has pages, and looks for changes itself.
//
// Dropping a dirty page writes it, which the server must be free to serve. So a second thread does
// the dropping, and sends the replies that have to wait for it. Callers take turns.
class ServedPages final : public Pages {
 public:
  ServedPages(Volume& volume, const NewerProtocol& protocol)
      : volume_(volume), protocol_(protocol), mappings_(&volume) {}

  void Start(fuse_session* session) override;
  void Stop() override;
  // For mappings, which ask the server nothing once they have their pages.
  bool Tick() override;

  void Open(OpenNode& file) override;
  void Close(OpenNode& file) override;
  Status Claim(OpenNode& file, CacheClaim::Level level) override;
  Status Fill(OpenNode& file, const fuse_file_info& notes) override;
  Status Write(OpenNode& file, const Transfer& transfer) override;
  // If the pages may be old, this puts in a modification time that the kernel has never seen, at
  // which it drops them.
  void BeforeRead(fuse_ino_t id, struct stat& now) override;

 private:
  using Reply = std::function<void()>;

  struct Version {
    int64_t changed;
    off_t size;
    bool recent;  // so much so that another change could get the same time
  };
  struct Job {
    fuse_ino_t id;  // 0: nothing to drop
    off_t offset;
    off_t bytes;  // 0: to the end
    Reply reply;
  };

  bool busy() const { return unfinished_ != 0; }
  bool direct() const { return protocol_.maps_direct_files(); }
  void NotePages(const OpenNode& file);
  bool Changed(fuse_ino_t id, const struct stat& now) const;
  void Submit(Job job);
  void Work(fuse_session* session);

  Volume& volume_;
  const NewerProtocol& protocol_;
  MappingGuard mappings_;
  std::unordered_map<fuse_ino_t, uint64_t> opens_;
  std::unordered_map<fuse_ino_t, Version> filled_;  // as it was before its oldest page was read
  int64_t marks_ = 0;

  std::mutex mutex_;  // guards the next two
  std::deque<Job> jobs_;
  bool stopping_ = false;
  std::condition_variable wake_;
  std::atomic<uint64_t> unfinished_ = 0;
  std::thread worker_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_CACHE_SERVED_PAGES_H_
