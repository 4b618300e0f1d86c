#ifndef MSSDFS_TOOLS_SERVE_DEVICE_CPU_H_
#define MSSDFS_TOOLS_SERVE_DEVICE_CPU_H_

#include <list>
#include <map>

#include "tools/serve/commands/decoder.h"

namespace mssdfs::service {

// One thread of the service. It polls the slots whose doorbells it has heard until they fall quiet,
// and with none left it sleeps. Users take turns, however many slots each has.
class DeviceCpu {
 public:
  DeviceCpu(Controller& controller, Mapping buffer)
      : controller_(controller), decoder_(controller, std::move(buffer)) {}

  // Until `stop` is readable, and what it has admitted is done. The sessions watch both
  // descriptors.
  void Run(int listener, int stop);
  // With no other CPU running: serves the commands that are in the rings now.
  void Drain();

 private:
  struct PolledSlot {
    remote::Slot& slot() const { return session->ring().slots[index]; }
    uint32_t& answered() const { return session->answered[index]; }

    std::shared_ptr<Session> session;
    uint32_t index = 0;
    int64_t busy_at = 0;
    uint32_t serving = 0;
    std::optional<Job> job = {};  // while it waits in a queue
  };

  struct Share {
    const Account* account;
    std::list<PolledSlot> slots = {};  // the first is next
    // After a long command, the others get as long.
    int64_t rests_until = 0;
  };

  void Adopt(Sessions::Doorbell doorbell);
  // Returns the core that this thread is on, having moved if it is often in the client's way.
  int CoreApartFrom(int client_core);
  // These two return whether they answered a command.
  bool Visit(Share& share);
  bool Serve(PolledSlot& polled);
  bool Retire(PolledSlot& polled) const;
  void Listen(int listener, int stop);

  Controller& controller_;
  Decoder decoder_;
  std::list<Share> shares_;
  std::map<const Account*, int64_t> rests_;  // outlive their shares, or a pause would end them
  bool held_up_ = false;                     // a job has found another ahead of it in its queue
  int64_t now_ = 0;
  int64_t moved_at_ = 0;
  int commands_in_the_way_ = 0;
  bool stopping_ = false;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_DEVICE_CPU_H_
