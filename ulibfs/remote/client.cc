#include "ulibfs/remote/client.h"

#include <pthread.h>
#include <sys/socket.h>

#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/umask.h"

namespace mssdfs::remote {
namespace {

struct Watched {
  std::mutex mutex;  // held across fork(), and taken before any client's
  std::vector<Client*> clients;
};

// Never destroyed: a program may unmount from a destructor of its own.
Watched& TheWatched() {
  static auto* const watched = new Watched;
  return *watched;
}

}  // namespace

Result<std::unique_ptr<Client>> Client::Connect(const char* socket) {
  auto client = std::make_unique<Client>(TRY(Address::Of(socket)));
  {
    const std::lock_guard lock(TheWatched().mutex);
    TheWatched().clients.push_back(client.get());
  }
  TRY(client->Enter());
  return client;
}

Client::~Client() {
  const std::lock_guard lock(TheWatched().mutex);
  std::erase(TheWatched().clients, this);
}

Result<Connection*> Client::Enter() {
  if (Connection* connection = connection_.load(std::memory_order_acquire)) [[likely]] {
    return connection;
  }
  const std::lock_guard lock(mutex_);
  return ConnectLocked();
}

Result<Connection*> Client::ConnectLocked() {
  if (owned_ != nullptr) return owned_.get();
  if (!inheritance_.ok()) {
    return Error{inheritance_.code(), "the service did not admit this process when it was forked"};
  }
  owned_ = TRY(Connection::Open(address_, inheritance_->token));
  inheritance_ = Answer{};
  if (!own_umask_) umask_ = ReadUmask();
  connection_ = owned_.get();
  return owned_.get();
}

Result<Reply> Client::Ask(const Request& request) {
  return TRY(Enter())->Exchange(request, options_.load(std::memory_order_relaxed),
                                umask_.load(std::memory_order_relaxed));
}

// The wait is here and not in the service, so it holds no slot and no device CPU.
Result<Reply> Client::AskUntilFree(const Request& request, bool (*restarts)()) {
  constexpr int64_t kMomentNanoseconds = 100'000'000;
  Connection& connection = *TRY(Enter());
  const std::atomic<uint32_t>& releases = connection.ring().lock_releases;
  while (true) {
    const uint32_t seen = releases;
    const Result<Reply> reply = Ask(request);
    if (reply.code() != EAGAIN) return reply;
    while (releases == seen) {
      const bool signalled = SleepOn(releases, seen, kMomentNanoseconds) == EINTR;
      const auto held_back = graft_interrupted_.load();
      if (held_back != nullptr ? held_back() : signalled && !restarts()) {
        TRY(Ask({.op = Op::kStopWaiting}));
        return Error{EINTR};
      }
      TRY(connection.Check());
    }
  }
}

Status Client::RenewCredentials() {
  const std::lock_guard lock(mutex_);
  Connection& connection = *TRY(ConnectLocked());
  if (!own_umask_) umask_ = ReadUmask();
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

Result<Answer> Client::MakeAnchorLocked(Message::Kind kind) {
  return Converse(TRY(ConnectLocked())->socket(), {.kind = kind});
}

Result<Answer> Client::MakeHeir() {
  const std::lock_guard lock(mutex_);
  return MakeAnchorLocked(Message::Kind::kHeir);
}

Status Client::Leave() {
  if (connection_ != nullptr) TRY(Ask({.op = Op::kCloseAll}));
  return {};
}

void Client::Graft(bool (*interrupted)()) {
  graft_interrupted_ = interrupted;
  options_ = kGrafted;
}

void Client::AtExit(std::function<void()> save) {
  const std::lock_guard lock(TheWatched().mutex);
  at_exit_ = std::move(save);
}

void Client::Exit() {
  const NoCancellation no_cancellation;
  const std::lock_guard lock(TheWatched().mutex);
  for (const Client* client : TheWatched().clients) {
    if (client->at_exit_ && (client->options_ & kGrafted) == 0) client->at_exit_();
  }
}

void Client::PrepareFork() {
  const NoCancellation no_cancellation;
  const int fork_errno = errno;
  TheWatched().mutex.lock();
  for (Client* client : TheWatched().clients) {
    client->fork_mutex_.lock();
    client->mutex_.lock();
    // One that has made no call yet shares its own inheritance with the child.
    if (client->owned_ != nullptr) {
      client->for_child_ = client->MakeAnchorLocked(Message::Kind::kFork);
    }
  }
  errno = fork_errno;
}

template <bool kInChild>
void Client::FinishFork() {
  const NoCancellation no_cancellation;
  const int fork_errno = errno;
  for (Client* client : TheWatched().clients) {
    Result<Answer> anchor = std::exchange(client->for_child_, Answer{});
    if (kInChild && client->owned_ != nullptr) {
      client->connection_ = nullptr;
      client->owned_->Disown();
      client->owned_.reset();
      client->inheritance_ = std::move(anchor);
    }
    client->mutex_.unlock();
    client->fork_mutex_.unlock();
  }
  TheWatched().mutex.unlock();
  errno = fork_errno;
}

// The earliest handler prepares last, after the program's own have taken their locks.
void Client::RegisterForkHandlers() {
  MSSDFS_CHECK(pthread_atfork(PrepareFork, FinishFork<false>, FinishFork<true>) == 0);
}

}  // namespace mssdfs::remote
