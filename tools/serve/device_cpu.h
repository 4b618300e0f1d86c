#ifndef MSSDFS_TOOLS_SERVE_DEVICE_CPU_H_
#define MSSDFS_TOOLS_SERVE_DEVICE_CPU_H_

#include <list>
#include <map>

#include "tools/serve/commands/decoder.h"
#include "ulibfs/remote/backoff.h"

namespace mssdfs::service {

// One thread of the service. It polls the slots whose doorbells it has heard until they fall quiet,
// and with none left it sleeps. Users take turns, however many slots each has.
//
// While any CPU sleeps, the busy ones leave doorbells to it, and hand it their second slots. So
// each busy thread of a client has a CPU to itself, if there are enough.
class alignas(kLineBytes) DeviceCpu {
 public:
  DeviceCpu(Controller& controller, uint32_t number, Mapping buffer)
      : controller_(controller), number_(number), decoder_(controller, std::move(buffer)) {}

  // Until `stop` is readable, and what it has admitted is done. The sessions watch both
  // descriptors.
  void Run(int listener, int stop);
  // With no other CPU running: serves the commands that are in the rings now.
  void Drain();

 private:
  // How long a quiet slot is still polled.
  static constexpr int64_t kLingerNanoseconds = 500'000;

  struct PolledSlot {
    remote::Slot& slot() const { return session->ring().slots[index]; }
    SlotState& state() const { return session->slots[index]; }
    bool has_command() const { return slot().submitted != state().answered; }
    // Makes this CPU the owner, unless another holds the slot.
    bool TakeOver();

    std::shared_ptr<Session> session;
    uint32_t index = 0;
    int64_t busy_at = 0;
    SlotOwner::Ticket ticket = 0;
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
  bool ShouldHandOver();
  // These two return whether they answered a command.
  bool Visit(Share& share);
  bool Serve(PolledSlot& polled);
  void Answer(PolledSlot& polled, const remote::Reply& reply);
  // Returns whether this CPU is done with the slot.
  bool Retire(PolledSlot& polled) const;
  void Listen(int listener, int stop);
  void Wait();

  Controller& controller_;
  const uint32_t number_;
  Decoder decoder_;
  std::list<Share> shares_;
  std::map<const Account*, int64_t> rests_;  // outlive their shares, or a pause would end them
  remote::Backoff backoff_{kLingerNanoseconds};
  bool should_sleep_ = false;     // the backoff has run out
  const Job* held_up_ = nullptr;  // one that this round has found behind another in its queue
  int64_t handed_over_at_ = 0;
  int64_t now_ = 0;
  int64_t moved_at_ = 0;
  int commands_in_the_way_ = 0;
  bool stopping_ = false;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_DEVICE_CPU_H_
