#include "ulibfs/remote/channel.h"

#include <sys/socket.h>

namespace mssdfs::remote {

Result<Connection*> Channel::Connect() {
  if (Connection* connection = connection_.load(std::memory_order_acquire)) [[likely]] {
    return connection;
  }
  const std::lock_guard lock(mutex_);
  return ConnectLocked();
}

Result<Connection*> Channel::ConnectLocked() {
  if (owned_ != nullptr) return owned_.get();
  if (!inheritance_.ok()) {
    return Error{inheritance_.code(), "the service did not admit this process when it was forked"};
  }
  owned_ = TRY(Connection::Open(address_, inheritance_->token));
  inheritance_ = Answer{};
  connection_ = owned_.get();
  return owned_.get();
}

Result<Reply> Channel::Exchange(const Encoded& request) {
  return TRY(Connect())->Exchange(request, options_.load(std::memory_order_relaxed), umask_.get());
}

Status Channel::RenewCredentials() {
  const std::lock_guard lock(mutex_);
  Connection& connection = *TRY(ConnectLocked());
  const Status renewed = [&]() -> Status {
    const Result<UniqueFd> witness = address_.Connect();
    if (!witness.ok()) return witness.error();
    TRY(Converse(witness->get(), {.kind = Message::Kind::kRenew, .token = connection.token()}));
    return {};
  }();
  if (!renewed.ok() && connection.Check().ok()) {
    connection.Break({ENOTCONN, "the service could not be told of this process's new identity"});
    // Or the service would keep its files and locks, and its old rights.
    shutdown(connection.socket(), SHUT_RDWR);
  }
  return renewed;
}

Result<Answer> Channel::MakeAnchor() {
  const std::lock_guard lock(mutex_);
  return Converse(TRY(ConnectLocked())->socket(), {.kind = Message::Kind::kExec});
}

void Channel::PrepareFork() {
  mutex_.lock();
  // One that has made no request yet shares its own inheritance with the child.
  if (owned_ != nullptr) for_child_ = Converse(owned_->socket(), {.kind = Message::Kind::kFork});
}

void Channel::FinishFork(ForkSide side) {
  Result<Answer> anchor = std::exchange(for_child_, Answer{});
  if (side == ForkSide::kChild && owned_ != nullptr) {
    connection_ = nullptr;
    owned_->Disown();
    owned_.reset();
    inheritance_ = std::move(anchor);
  }
  mutex_.unlock();
}

}  // namespace mssdfs::remote
