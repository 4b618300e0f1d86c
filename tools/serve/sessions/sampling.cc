#include "tools/serve/sessions/sampling.h"

#include <poll.h>
#include <unistd.h>

#include <set>

namespace mssdfs::service {
namespace {

// Reaping it could wait for a lock.
bool HasHungUp(const Session& session) {
  pollfd hangup{session.socket.get(), POLLRDHUP, 0};
  return poll(&hangup, 1, 0) > 0;
}

uint32_t UserOf(Session& session) {
  const std::lock_guard lock(session.mutex);
  return session.caller->user;
}

}  // namespace

Sample SampleFor(uint32_t user, const Engine& engine,
                 std::span<const std::shared_ptr<Session>> clients) {
  const bool sees_all = user == 0 || user == geteuid();
  Sample sample = engine.TakeSample();
  sample.figures.state = Sample::State::kServed;
  sample.clients.clear();
  const uint32_t pid_namespace = OwnPidNamespace();
  std::set<int32_t> shown;
  for (const std::shared_ptr<Session>& session : clients) {
    if (HasHungUp(*session)) continue;
    if (sees_all || UserOf(*session) == user) {
      shown.insert(session->peer.pid);
      sample.clients.push_back({session->peer.pid, pid_namespace});
      sample.clients.back().RefreshCommand();
    } else {
      sample.figures.hidden_clients++;
    }
  }
  for (Sample::Wait& wait : sample.waits) {
    for (ProcessName* process : {&wait.waiter, &wait.holder}) {
      if (!sees_all && !shown.contains(process->pid)) *process = {};
      if (process->pid != 0) process->RefreshCommand();
    }
    wait.holding_client = wait.holder;
  }
  std::erase_if(sample.waits, [&](const Sample::Wait& wait) {
    return !sees_all && wait.waiter.pid == 0 && wait.holder.pid == 0;
  });
  return sample;
}

}  // namespace mssdfs::service
