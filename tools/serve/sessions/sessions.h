#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_SESSIONS_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_SESSIONS_H_

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "tools/serve/sessions/lock_waits.h"

namespace mssdfs::service {

// Every socket of the service: it admits clients, answers their messages, and clears up after them.
// Nothing here waits for a client.
class Sessions {
 public:
  // A slot of a ring, which needs polling.
  struct Doorbell {
    std::shared_ptr<Session> session;
    uint32_t slot = 0;
  };

  Sessions(Engine& engine, Accounts& accounts, LockWaits& waits);

  // An epoll instance. Each event's data is the descriptor of a socket that is ready.
  int events() const { return events_.get(); }
  Status Watch(int fd) const;

  void Accept(int listener);
  // Deals with one message. A client's socket gives no further event until this has been called.
  Doorbell Hear(int socket);

  // Ends those whose processes have gone. It comes before any answer that they would spoil.
  void Reap();
  void EndAll();
  // Closes the session's descriptors, and releases its locks.
  void Empty(Session& session);

  Result<std::shared_ptr<Session>> FindAnchor(const Token& token);
  std::vector<std::shared_ptr<Session>> Clients();

 private:
  Result<std::shared_ptr<Session>> Add(UniqueFd& socket, const Peer& peer, Account& account);
  Status Publish(Session& session, Session::Role role);
  std::shared_ptr<Session> Find(int socket);
  std::shared_ptr<Session> Find(const Token& token, Session::Role role);

  Doorbell Converse(const std::shared_ptr<Session>& session);
  Result<UniqueFd> Respond(Session& session, const Received& received, Token& token);
  Result<UniqueFd> Welcome(Session& session, const Received& received);
  Status Renew(const Session& witness, const Received& received);
  Result<UniqueFd> MakeAnchor(Session& parent, remote::Message::Kind kind, Token& token);
  void End(Session& session);
  void EndLocked(Session& session);

  Engine& engine_;
  Accounts& accounts_;
  LockWaits& waits_;
  const UniqueFd events_;
  const UniqueFd hangups_;  // the same sockets, which are ready here only once their peers close
  std::mutex ending_;       // so that Reap does not return while another thread is half way
  std::mutex mutex_;        // guards the maps; nothing is taken under it
  std::map<int, std::shared_ptr<Session>> by_socket_;
  std::map<Token, std::shared_ptr<Session>> by_token_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_SESSIONS_H_
