#include "tools/mount/watch/watches.h"

#include <algorithm>

#include "tools/mount/mount_table.h"

namespace mssdfs::fuse {

Watches::Watches(Server& server, int device, std::function<UniqueFd()> open_root)
    : server_(server),
      engine_(*server.callers.engine()),
      events_(engine_.mounts().own().events),
      open_root_(std::move(open_root)),
      script_(server.callers, server.nodes, device),
      files_(engine_),
      receiver_([this](const std::stop_token& stop) { Receive(stop); }) {}

void Watches::Stop() {
  receiver_.request_stop();
  // One ring could come just before the receiver's sleep, and be missed.
  for (; receiving_; std::this_thread::sleep_for(std::chrono::microseconds(50))) events_.Ring();
}

bool Watches::Intercept(const fuse_buf& request) {
  const auto& header = *static_cast<const fuse_in_header*>(request.mem);
  const auto caller = static_cast<pid_t>(header.pid);
  if ((caller != 0 && caller == echo_thread_.id()) || EchoScript::ClosesEcho(header)) {
    script_.Answer(header);
    return true;
  }
  // A watch needs the right to read, for which the kernel asks for attributes that it has not kept.
  if (header.opcode == FUSE_GETATTR && caller != 0 && server_.names.epoch() == 0 &&
      (reinterpret_cast<const fuse_getattr_in*>(&header + 1)->getattr_flags & FUSE_GETATTR_FH) ==
          0) {
    NoteCaller(caller, FileId{header.nodeid});
  }
  return false;
}

// The directories on the way to a watched file look the same, and count until a tick knows better.
void Watches::NoteCaller(pid_t thread, FileId id) {
  const CallProbe::Call call = probe_.CallOf(thread);
  if (call == CallProbe::Call::kOther) return;
  server_.callers.ActForServer();
  const std::lock_guard lock(mutex_);
  suspects_.insert(thread);
  if (call == CallProbe::Call::kAddsWatch) files_.Add(id);
}

FoundWatches Watches::Search(const std::set<pid_t>& processes) {
  if (file_system_ == 0) file_system_ = DeviceOf(open_root_().get(), "");
  FoundWatches found = FindWatches(file_system_, processes);
  const std::lock_guard lock(mutex_);
  suspects_.insert(found.processes.begin(), found.processes.end());
  for (const InodeNumber inode : found.inodes) {
    if (const Result<FileId> id = engine_.IdOfInode(inode); id.ok()) files_.Add(*id);
  }
  return found;
}

void Watches::SearchEverywhere() {
  Search(AllProcesses());
  // A call may have been past its check, and not yet have had its watch.
  const std::lock_guard lock(mutex_);
  search_again_ = true;
}

bool Watches::Tick() {
  // A watch shows in /proc only once its call has ended.
  constexpr int64_t kGrace = kNanosecondsPerSecond;
  // However many watches there are, searching takes a small share of the time.
  constexpr int kRestPerWork = 50;
  const int64_t start = SteadyNow();
  if (start < next_search_) return true;
  std::unique_lock lock(mutex_);
  if (files_.empty() && suspects_.empty() && !search_again_) return false;
  const std::set<pid_t> suspects = std::exchange(suspects_, {});
  const bool everywhere = std::exchange(search_again_, false);
  lock.unlock();
  FoundWatches found = Search(suspects);
  lock.lock();
  // A watcher may have passed its descriptor on, as a daemon does when it forks.
  if (everywhere || !files_.Missing(found.inodes, start - kGrace).empty()) {
    lock.unlock();
    found = Search(AllProcesses());
    lock.lock();
    for (const FileId id : files_.Missing(found.inodes, start - kGrace)) files_.Remove(id);
  }
  next_search_ = start + (SteadyNow() - start) * kRestPerWork;
  return !files_.empty();
}

void Watches::Receive(const std::stop_token& stop) {
  server_.callers.ActForServer();
  while (!stop.stop_requested()) {
    if (!backlog_.empty()) {
      Report(backlog_.front());
      backlog_.pop_front();
    } else if (in_hand_ = events_.Next(3600 * kNanosecondsPerSecond); in_hand_ != nullptr) {
      Report(MountEvent(in_hand_->message));
      if (in_hand_ != nullptr) events_.Finish(*std::exchange(in_hand_, nullptr));
    }
  }
  receiving_ = false;
}

// The echo may be waiting for a directory's lock, whose holder is waiting to post an event.
void Watches::MakeRoom() {
  constexpr size_t kLongestBacklog = 1 << 14;
  if (std::ranges::any_of(events_.slots(), [](const auto& slot) { return slot.state == 0; }))
    return;
  if (in_hand_ != nullptr) events_.Finish(*std::exchange(in_hand_, nullptr));
  while (backlog_.size() < kLongestBacklog) {
    auto* const slot = events_.Next(0);
    if (slot == nullptr) return;
    backlog_.push_back(slot->message);
    events_.Finish(*slot);
  }
}

void Watches::Report(const MountEvent& event) {
  std::unique_lock lock(mutex_);
  std::vector<Echo> echoes = files_.Follow(event);
  lock.unlock();
  for (Echo& echo : echoes) {
    int error = Play(echo);
    // Other callers can glimpse what the kernel is told, so it is true unless that fails.
    if (error == EACCES || error == EPERM) {
      echo.permissive = true;
      error = Play(echo);
    }
    // The kernel may have seen the directory in its new place, and then refuses the old one.
    if (error == 0 || echo.kind != MountEvent::Kind::kRename) continue;
    lock.lock();
    for (Echo::Route* route : {&echo.route, &echo.new_route})
      route->back().node = files_.PhantomFor(route->back().node);
    lock.unlock();
    Play(echo);
  }
}

int Watches::Play(const Echo& echo) {
  const auto call = [this](const Echo& each) {
    script_.Begin(each);
    return echo_thread_.Call(each, open_root_(), [this] { MakeRoom(); });
  };
  const int error = call(echo);
  // A false name must not outlast its echo. A lookup that fails makes the kernel drop it.
  for (const Echo::Route* route : {&echo.route, &echo.new_route}) {
    if (route->size() > 1 && IsPhantom(route->front().node.id))
      call({MountEvent::Kind::kAttributes, {{FileId::kRoot, route->front().name, {}}}});
  }
  return error;
}

}  // namespace mssdfs::fuse
