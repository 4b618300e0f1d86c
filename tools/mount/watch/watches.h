#ifndef MSSDFS_TOOLS_MOUNT_WATCH_WATCHES_H_
#define MSSDFS_TOOLS_MOUNT_WATCH_WATCHES_H_

#include <deque>
#include <functional>

#include "tools/mount/server.h"
#include "tools/mount/watch/echo_script.h"
#include "tools/mount/watch/echo_thread.h"
#include "tools/mount/watch/watch_search.h"
#include "tools/mount/watch/watched_files.h"

namespace mssdfs::fuse {

// Makes inotify on a mount report the changes of the volume's other clients. FUSE cannot inject an
// event, so each one is echoed: a thread repeats the call on the mount, where a script answers it.
class Watches {
 public:
  // The server has an engine. `device` is its /dev/fuse, and for open_root see SessionOptions.
  Watches(Server& server, int device, std::function<UniqueFd()> open_root);
  Watches(const Watches&) = delete;
  ~Watches() { Stop(); }

  // The workers must still be serving, since an echo may be under way.
  void Stop();
  // Sees each request before it is served, and returns true if it has answered it.
  bool Intercept(const fuse_buf& request);
  // Finds the watches that were added while the kernel had no need to ask for attributes.
  void SearchEverywhere();
  // Forgets the watches that have ended. Returns whether it wants another tick.
  bool Tick();

 private:
  void NoteCaller(pid_t thread, FileId id);
  FoundWatches Search(const std::set<pid_t>& processes);
  void Receive(const std::stop_token& stop);
  void Report(const MountEvent& event);
  int Play(const Echo& echo);
  void MakeRoom();

  Server& server_;
  Engine& engine_;
  Mailbox<MountEvent>& events_;
  const std::function<UniqueFd()> open_root_;
  std::atomic<dev_t> file_system_ = 0;
  CallProbe probe_;
  EchoScript script_;
  EchoThread echo_thread_;
  int64_t next_search_ = 0;  // the ticking thread's

  std::mutex mutex_;  // guards the next three, and is never held during an echo
  WatchedFiles files_;
  std::set<pid_t> suspects_;  // the processes or threads that may have watches
  bool search_again_ = false;

  // These two are the receiver's.
  Mailbox<MountEvent>::Slot* in_hand_ = nullptr;
  std::deque<MountEvent> backlog_;

  std::atomic<bool> receiving_ = true;
  std::jthread receiver_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WATCH_WATCHES_H_
