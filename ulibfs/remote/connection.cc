#include "ulibfs/remote/connection.h"

#include <poll.h>
#include <sched.h>
#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/volume/futex.h"

namespace mssdfs::remote {
namespace {

constexpr uint32_t kAllSlots = (1U << kSlots) - 1;
// Longer than a sleeping service takes to wake.
constexpr int64_t kSpinNanoseconds = 200'000;
// A death wakes nobody, so a sleeper looks for one this often.
constexpr int64_t kNapNanoseconds = 100'000'000;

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

uint32_t Connection::TakeSlot() {
  uint32_t taken = taken_.load(std::memory_order_relaxed);
  while (true) {
    if (taken == kAllSlots) {
      taken_.wait(taken);
      taken = taken_.load(std::memory_order_relaxed);
    } else if (const int index = std::countr_one(taken);
               taken_.compare_exchange_weak(taken, taken | 1U << index)) {
      return index;
    }
  }
}

void Connection::ReturnSlot(uint32_t index) {
  if (taken_.fetch_sub(1U << index) == kAllSlots) taken_.notify_all();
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
  // Spinning on the service's core would only keep it from running.
  if (slot.service_core.load(std::memory_order_relaxed) !=
      slot.client_core.load(std::memory_order_relaxed)) {
    int64_t deadline = 0;
    for (uint32_t spins = 1;; spins++) {
      if (answered()) return {};
      __builtin_ia32_pause();
      if (spins % 256 != 0) continue;
      if (deadline == 0) deadline = SteadyNow() + kSpinNanoseconds;
      if (SteadyNow() > deadline) break;
    }
  }
  slot.sleeping = 1;
  Status alive;
  while (!answered() && alive.ok()) {
    const int woken =
        broken_ == nullptr ? SleepOn(slot.answered, number - 1, kNapNanoseconds) : ENOTCONN;
    if (woken != 0 && woken != EAGAIN) alive = Check();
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
