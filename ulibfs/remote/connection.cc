#include "ulibfs/remote/connection.h"

#include <poll.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>

#include "ulibfs/base/failure.h"
#include "ulibfs/volume/futex.h"

namespace mssdfs::remote {
namespace {

// A command that has waited this long may be behind another on its device CPU.
constexpr int64_t kOverdueNanoseconds = 5'000'000;
// A death wakes nobody, so a sleeper looks for one this often.
constexpr int64_t kNapNanoseconds = 100'000'000;

// A thread moves on only when it finds another in its slot. So it stays with one device CPU, and
// threads that take turns use no more memory than one.
constinit thread_local uint32_t usual_slot = 0;

uint16_t PutText(const char* text, std::array<char, kMaxTextBytes>& to) {
  if (text == nullptr) return kNullText;
  const size_t bytes = strnlen(text, to.size());
  std::memcpy(to.data(), text, bytes);
  return bytes;
}

}  // namespace

Result<std::unique_ptr<Connection>> Connection::Open(const Address& address,
                                                     const Token& inherited) {
  Result<UniqueFd> socket = address.Connect();
  if (!socket.ok()) return socket.error();
  const Result<Answer> welcome =
      Converse(socket->get(), {.kind = Message::Kind::kHello, .token = inherited});
  if (!welcome.ok()) return welcome.error();
  Mapping ring = TRY(
      Mapping::OfFile(welcome->passed.get(), 0, sizeof(Ring), PROT_READ | PROT_WRITE, MAP_SHARED));
  // A ring speaks with this process's authority, which a child may be about to give up.
  if (madvise(ring.data(), sizeof(Ring), MADV_DONTFORK) != 0) {
    return SystemFailure("protect", "the ring");
  }
  return std::make_unique<Connection>(welcome->token, socket.Take(), std::move(ring));
}

void Connection::Break(Error why) { broken_ = why.why; }

Status Connection::Check() {
  pollfd hangup{socket(), POLLRDHUP, 0};
  if (broken_ == nullptr && poll(&hangup, 1, 0) > 0) Break(kServiceGone);
  return broken_ == nullptr ? Status() : Error{ENOTCONN, broken_};
}

std::optional<uint32_t> Connection::TakeFreeSlot() {
  for (uint32_t step = 0; step < kSlots; step++) {
    const uint32_t index = (usual_slot + step) % kSlots;
    std::atomic<bool>& taken = uses_[index].taken;
    if (taken.load() || taken.exchange(true)) continue;
    usual_slot = index;
    return index;
  }
  return {};
}

uint32_t Connection::TakeSlot() {
  std::optional<uint32_t> index = TakeFreeSlot();
  while (!index) {
    waiting_for_slots_++;
    const uint32_t seen = returns_;
    index = TakeFreeSlot();
    if (!index) returns_.wait(seen);
    waiting_for_slots_--;
  }
  return *index;
}

void Connection::ReturnSlot(uint32_t index) {
  uses_[index].taken = false;
  if (waiting_for_slots_ == 0) return;
  returns_++;
  returns_.notify_one();
}

Status Connection::Await(uint32_t index, uint32_t number) {
  Slot& slot = ring().slots[index];
  bool rung = false;
  const auto answered = [&] {
    if (slot.answered.load() == number) return true;
    // The service looks once more after it has cleared the flag, so this may be needless.
    if (!rung && slot.polled.load() == 0) [[unlikely]] {
      rung = true;
      if (!Send(socket(), {.kind = Message::Kind::kDoorbell, .slot = index})) Break(kServiceGone);
    }
    return false;
  };
  Backoff& backoff = uses_[index].backoff;
  backoff.Restart(slot.service_core.load(std::memory_order_relaxed) ==
                  slot.client_core.load(std::memory_order_relaxed));
  do {
    if (answered()) return {};
  } while (backoff.Pause());

  slot.sleeping = 1;
  Status alive;
  for (int64_t nap = kOverdueNanoseconds; !answered() && alive.ok();) {
    const int woken = broken_ == nullptr ? SleepOn(slot.answered, number - 1, nap) : ENOTCONN;
    if (woken == 0 || woken == EAGAIN) continue;
    alive = Check();
    // Another device CPU takes the slot over, unless the command has begun.
    if (alive.ok()) Send(socket(), {.kind = Message::Kind::kDoorbell, .slot = index}, MSG_DONTWAIT);
    nap = kNapNanoseconds;
  }
  slot.sleeping = 0;
  return slot.answered == number ? Status() : alive;
}

Result<Reply> Connection::ExchangeIn(uint32_t index, const Encoded& request, Command command) {
  if (const char* why = broken_.load()) return Error{ENOTCONN, why};
  Slot& slot = ring().slots[index];
  const uint32_t number = slot.answered.load(std::memory_order_relaxed) + 1;
  // Small writes alternate between the halves, and take the idle one back from the service's cache
  // while they wait.
  const bool alternates = command.op == Opcode::kWrite && command.input_bytes <= kPrefetchedBytes;
  if (alternates && number % 2 != 0) command.options |= kInSecondHalf;
  std::byte* data = ring().DataOf(index, command.options).data();
  command.text_bytes = {PutText(request.texts[0], slot.texts[0]),
                        PutText(request.texts[1], slot.texts[1])};
  if (request.input != nullptr) std::memcpy(data, request.input, command.input_bytes);
  const int core = sched_getcpu();
  slot.command = command;
  slot.client_core.store(core, std::memory_order_relaxed);
  slot.submitted.store(number, std::memory_order_release);
  if (alternates) {
    const std::byte* idle = ring().DataOf(index, command.options ^ kInSecondHalf).data();
    // The command must leave first.
    __builtin_ia32_mfence();
    for (uint32_t at = 0; at < command.input_bytes; at += 64) asm("prefetchw %0" : : "m"(idle[at]));
  }
  TRY(Await(index, number));

  const Reply reply = slot.reply;
  if (reply.error != 0) {
    return FailureWithText(
        reply.error, {slot.cause.data(), std::min<size_t>(reply.cause_bytes, slot.cause.size())});
  }
  request.CopyOutputs(data, reply.output_bytes);
  return reply;
}

Result<Reply> Connection::Exchange(const Encoded& request, uint8_t options, uint32_t umask) {
  Command command = request.command;
  command.options = options;
  command.umask = umask;
  std::unique_lock bulk(bulk_mutex_, std::defer_lock);
  if (command.input_bytes + command.output_room > kSlotDataBytes) {
    command.options |= kInBulk;
    bulk.lock();
  }
  const auto give_back = [this](const uint32_t* index) { ReturnSlot(*index); };
  const uint32_t index = TakeSlot();
  const std::unique_ptr<const uint32_t, decltype(give_back)> taken(&index, give_back);
  return ExchangeIn(index, request, command);
}

}  // namespace mssdfs::remote
