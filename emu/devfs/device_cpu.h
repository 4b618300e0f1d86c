#ifndef MSSDFS_EMU_DEVFS_DEVICE_CPU_H_
#define MSSDFS_EMU_DEVFS_DEVICE_CPU_H_

#include <list>

#include "emu/devfs/decoder.h"

namespace mssdfs::devfs {

// One thread of the service. It polls the slots whose doorbells it has heard, a command from each
// in turn, until they fall quiet. With none left it sleeps.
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
  struct Lane {
    remote::Slot& slot() const { return session->ring().slots[index]; }
    uint32_t& answered() const { return session->answered[index]; }

    std::shared_ptr<Session> session;
    uint32_t index = 0;
    int64_t busy_at = 0;
    uint32_t serving = 0;
    std::optional<Job> job = {};  // while it waits in a queue
  };

  void Adopt(Sessions::Doorbell doorbell);
  // Returns the core that this thread is on, having moved if it is often in the client's way.
  int CoreApartFrom(int client_core);
  // Returns whether it answered a command.
  bool Serve(Lane& lane);
  bool Retire(Lane& lane) const;
  void Listen(int listener, int stop);

  Controller& controller_;
  Decoder decoder_;
  std::list<Lane> lanes_;
  int64_t now_ = 0;
  int64_t moved_at_ = 0;
  int commands_in_the_way_ = 0;
  bool stopping_ = false;
};

}  // namespace mssdfs::devfs

#endif  // MSSDFS_EMU_DEVFS_DEVICE_CPU_H_
