#ifndef ULIBFS_REMOTE_CONNECTION_H_
#define ULIBFS_REMOTE_CONNECTION_H_

#include <memory>
#include <mutex>
#include <optional>

#include "ulibfs/base/mapping.h"
#include "ulibfs/remote/backoff.h"
#include "ulibfs/remote/codec.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs::remote {

// One process's socket and ring. Any thread may use it, and keeps to a slot of its own.
class Connection {
 public:
  // `inherited` is zero, or the token of the descriptors to start with.
  static Result<std::unique_ptr<Connection>> Open(const Address& address, const Token& inherited);

  Connection(const Token& token, UniqueFd socket, Mapping ring)
      : token_(token), socket_(std::move(socket)), memory_(std::move(ring)) {}

  // Makes no system call while the service is polling, and answers soon.
  Result<Reply> Exchange(const Encoded& request, uint8_t options, uint32_t umask);

  // Fails once the service has gone, or after Break.
  Status Check();
  void Break(Error why);
  // In a child of fork(), which has the socket but not the ring.
  void Disown() { memory_.Release(); }

  const Token& token() const { return token_; }
  int socket() const { return socket_.get(); }
  Ring& ring() const { return *reinterpret_cast<Ring*>(memory_.data()); }

 private:
  // Longer than a sleeping service takes to wake.
  static constexpr int64_t kPollNanoseconds = 200'000;

  struct alignas(64) SlotUse {
    std::atomic<bool> taken{false};
    Backoff backoff{kPollNanoseconds};
  };

  std::optional<uint32_t> TakeFreeSlot();
  uint32_t TakeSlot();
  void ReturnSlot(uint32_t index);
  Result<Reply> ExchangeIn(uint32_t index, const Encoded& request, Command command);
  Status Await(uint32_t index, uint32_t number);

  const Token token_;
  const UniqueFd socket_;
  Mapping memory_;
  std::atomic<const char*> broken_{nullptr};
  std::atomic<uint32_t> waiting_for_slots_{0};
  std::atomic<uint32_t> returns_{0};  // of slots, counted only while a thread waits for one
  std::array<SlotUse, kSlots> uses_;
  std::mutex bulk_mutex_;  // guards Ring::bulk, and is taken before a slot
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_CONNECTION_H_
