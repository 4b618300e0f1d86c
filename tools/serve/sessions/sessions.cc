#include "tools/serve/sessions/sessions.h"

#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/random.h>

#include "tools/serve/sessions/sampling.h"
#include "ulibfs/remote/samples.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs::service {
namespace {

using remote::Message;
using Role = Session::Role;

constexpr Error kUnexpected{EPROTO, "the service did not expect this message"};

// A socket that stayed ready until its message was read would wake every sleeping device CPU.
constexpr uint32_t kOneMessage = EPOLLIN | EPOLLONESHOT;

// False if the client is not reading its answers.
bool Answer(int socket, Error error, const Token& token = {}, int passed = -1) {
  Message answer{.error = error.code, .token = token};
  if (error.code != 0) {
    std::string_view(Describe(error)).copy(answer.cause.data(), answer.cause.size() - 1);
  }
  return remote::Send(socket, answer, MSG_DONTWAIT, passed);
}

Status AddTo(int epoll, int fd, uint32_t wanted) {
  epoll_event event{wanted, {.fd = fd}};
  if (epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) == 0) return {};
  return SystemFailure("watch", "a socket");
}

// New memory, so it has nobody else's bytes. With its size sealed, touching it cannot be SIGBUS.
Result<UniqueFd> MakeRing() {
  UniqueFd ring(memfd_create("mssdfs-ring", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!ring.valid() || ftruncate(ring.get(), sizeof(remote::Ring)) != 0 ||
      fcntl(ring.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0) {
    return SystemFailure("make", "a ring");
  }
  return ring;
}

}  // namespace

Sessions::Sessions(Engine& engine, Accounts& accounts, LockWaits& waits)
    : engine_(engine),
      accounts_(accounts),
      waits_(waits),
      events_(epoll_create1(EPOLL_CLOEXEC)),
      hangups_(epoll_create1(EPOLL_CLOEXEC)) {}

Status Sessions::Watch(int fd) const { return AddTo(events(), fd, EPOLLIN); }

// Takes the socket, unless the limits refuse it.
Result<std::shared_ptr<Session>> Sessions::Add(UniqueFd& socket, const Peer& peer,
                                               Account& account) {
  if (!accounts_.ClaimConnection(account).ok()) Reap();
  Claim claim = TRY(accounts_.ClaimConnection(account));
  auto session = std::make_shared<Session>(std::move(socket), peer, account, std::move(claim));
  const int fd = session->socket.get();
  {
    const std::lock_guard lock(mutex_);
    by_socket_[fd] = session;
  }
  Status watched = AddTo(events(), fd, kOneMessage);
  if (watched.ok()) watched = AddTo(hangups_.get(), fd, EPOLLRDHUP);
  if (!watched.ok()) End(*session);
  TRY(watched);
  return session;
}

void Sessions::Accept(int listener) {
  UniqueFd socket(accept4(listener, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
  if (!socket.valid()) return;
  Guard(socket.get());
  const Result<Peer> peer = PeerOf(socket.get());
  const Error refusal =
      peer.ok() ? Add(socket, *peer, accounts_.Of(peer->effective.uid)).error() : peer.error();
  if (socket.valid()) Answer(socket.get(), refusal);
}

std::shared_ptr<Session> Sessions::Find(int socket) {
  const std::lock_guard lock(mutex_);
  const auto found = by_socket_.find(socket);
  return found != by_socket_.end() ? found->second : nullptr;
}

std::shared_ptr<Session> Sessions::Find(const Token& token, Role role) {
  const std::lock_guard lock(mutex_);
  const auto found = by_token_.find(token);
  return found != by_token_.end() && found->second->role == role ? found->second : nullptr;
}

Result<std::shared_ptr<Session>> Sessions::FindAnchor(const Token& token) {
  if (auto anchor = Find(token, Role::kAnchor)) return anchor;
  return Error{ESTALE, "the service no longer holds the inherited open files"};
}

std::vector<std::shared_ptr<Session>> Sessions::Clients() {
  const std::lock_guard lock(mutex_);
  std::vector<std::shared_ptr<Session>> clients;
  for (const auto& [token, session] : by_token_) {
    if (session->role == Role::kClient) clients.push_back(session);
  }
  return clients;
}

Status Sessions::Publish(Session& session, Role role) {
  Token token{};
  if (getrandom(&token, sizeof(token), 0) != sizeof(token)) return SystemFailure("make", "a token");
  const std::lock_guard lock(mutex_);
  const auto listed = by_socket_.find(session.socket.get());
  if (listed == by_socket_.end()) return Error{ENOTCONN};
  by_token_[token] = listed->second;
  session.token = token;
  session.role = role;
  return {};
}

Result<UniqueFd> Sessions::Welcome(Session& session, const Received& received) {
  DescriptorSets inherited;
  if (received.message.token != Token{}) {
    const std::shared_ptr<Session> anchor = TRY(FindAnchor(received.message.token));
    const std::lock_guard lock(anchor->mutex);
    anchor->descriptors.CopyTo(inherited);
  }
  Result<UniqueFd> ring = MakeRing();
  if (!ring.ok()) return ring;
  session.ring_memory = TRY(
      Mapping::OfFile(ring->get(), 0, sizeof(remote::Ring), PROT_READ | PROT_WRITE, MAP_SHARED));
  {
    const std::lock_guard lock(session.mutex);
    session.SetCaller(MakeCaller(session, session, *received.sender));
    if (!session.ended) session.descriptors.Swap(inherited);
  }
  TRY(Publish(session, Role::kClient));
  return ring;
}

Status Sessions::Renew(const Session& witness, const Received& received) {
  const std::shared_ptr<Session> subject = Find(received.message.token, Role::kClient);
  if (subject == nullptr || subject->peer.pid != witness.peer.pid) {
    return Error{EPERM, "a process can renew only its own credentials"};
  }
  const std::lock_guard lock(subject->mutex);
  subject->SetCaller(MakeCaller(*subject, witness, *received.sender));
  return {};
}

Result<UniqueFd> Sessions::MakeAnchor(Session& parent, Message::Kind kind, Token& token) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    return SystemFailure("make", "a socket");
  }
  UniqueFd ours(ends[0]);
  UniqueFd theirs(ends[1]);
  Guard(ours.get());
  DescriptorSets copies;
  Account* account = nullptr;
  {
    const std::lock_guard lock(parent.mutex);
    if (kind == Message::Kind::kFork) parent.descriptors.CopyTo(copies);
    account = parent.caller->account;
  }
  // Nobody else has its other end yet, so it cannot end meanwhile.
  const std::shared_ptr<Session> anchor = TRY(Add(ours, parent.peer, *account));
  {
    const std::lock_guard lock(anchor->mutex);
    anchor->descriptors.Swap(copies);
  }
  TRY(Publish(*anchor, Role::kAnchor));
  token = anchor->token;
  if (!Answer(anchor->socket.get(), {}, token)) return SystemFailure("write to", "a socket");
  return theirs;
}

// Returns the descriptor to pass, if any.
Result<UniqueFd> Sessions::Respond(Session& session, const Received& received, Token& token) {
  const Message::Kind kind = received.message.kind;
  if (session.role == Role::kClient &&
      (kind == Message::Kind::kFork || kind == Message::Kind::kExec)) {
    return MakeAnchor(session, kind, token);
  }
  if (session.role != Role::kStranger) return kUnexpected;
  if (!received.sender || received.sender->pid != session.peer.pid) {
    return Error{EPERM, "only the process that has connected may use a connection"};
  }
  if (kind == Message::Kind::kRenew) {
    TRY(Renew(session, received));
    return UniqueFd();
  }
  if (kind == Message::Kind::kSample)
    return remote::StoreSample(SampleFor(session.peer.effective.uid, engine_, Clients()));
  if (kind != Message::Kind::kHello) return kUnexpected;
  Result<UniqueFd> ring = Welcome(session, received);
  token = session.token;
  return ring;
}

Sessions::Doorbell Sessions::Hear(int socket) {
  const std::shared_ptr<Session> session = Find(socket);
  if (session == nullptr) return {};
  Doorbell doorbell = Converse(session);
  // This fails if the session has ended.
  epoll_event next{kOneMessage, {.fd = socket}};
  epoll_ctl(events(), EPOLL_CTL_MOD, socket, &next);
  return doorbell;
}

Sessions::Doorbell Sessions::Converse(const std::shared_ptr<Session>& session) {
  const std::lock_guard conversing(session->conversation);
  const int socket = session->socket.get();
  const Result<Received> received = Receive(socket);
  if (received.code() == EAGAIN) return {};
  if (received.ok() && received->message.kind == Message::Kind::kDoorbell &&
      received->message.slot < remote::kSlots && session->role == Role::kClient) {
    return {session, received->message.slot};
  }
  Token token{};
  const Result<UniqueFd> passed =
      received.ok() ? Respond(*session, *received, token) : received.error();
  const bool heard = Answer(socket, passed.error(), token, passed->get());
  if (!heard || !received.ok() || passed.code() == EPROTO || session->role != Role::kClient) {
    End(*session);
  }
  return {};
}

void Sessions::Empty(Session& session) {
  DescriptorSets closing;
  {
    const std::lock_guard lock(session.mutex);
    session.descriptors.Swap(closing);
    session.account.known_ids -= std::exchange(session.known_ids, {}).size();
  }
  if (!session.has_record_locks) return;
  engine_.file_locks().DropOfProcesses(
      [&](const LockingProcess& owner) { return owner.session == session.id(); });
}

void Sessions::End(Session& session) {
  const std::lock_guard lock(ending_);
  EndLocked(session);
}

// The caller keeps the session in being.
void Sessions::EndLocked(Session& session) {
  {
    const std::lock_guard lock(session.mutex);
    if (session.ended.exchange(true)) return;
    session.claim = {};
  }
  const int fd = session.socket.get();
  for (const int epoll : {events(), hangups_.get()}) epoll_ctl(epoll, EPOLL_CTL_DEL, fd, nullptr);
  {
    const std::lock_guard lock(mutex_);
    by_socket_.erase(fd);
    by_token_.erase(session.token);
  }
  waits_.Remove(session);
  Empty(session);
  waits_.Announce();
  shutdown(fd, SHUT_RDWR);
}

void Sessions::Reap() {
  const std::lock_guard lock(ending_);
  epoll_event event{};
  while (epoll_wait(hangups_.get(), &event, 1, 0) == 1) {
    if (const std::shared_ptr<Session> session = Find(event.data.fd)) {
      EndLocked(*session);
    } else {
      epoll_ctl(hangups_.get(), EPOLL_CTL_DEL, event.data.fd, nullptr);
    }
  }
}

void Sessions::EndAll() {
  std::unique_lock lock(mutex_);
  const auto all = by_socket_;
  lock.unlock();
  for (const auto& [socket, session] : all) {
    session->owed_replies = true;
    End(*session);
  }
}

}  // namespace mssdfs::service
