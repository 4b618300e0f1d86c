#ifndef ULIBFS_REMOTE_CLIENT_H_
#define ULIBFS_REMOTE_CLIENT_H_

#include <functional>
#include <memory>
#include <mutex>

#include "ulibfs/remote/connection.h"

namespace mssdfs::remote {

// One mount of a volume that a service holds. A child of fork() gets a connection of its own at its
// first call, and so its own credentials, with copies of its parent's descriptors.
class Client {
 public:
  static Result<std::unique_ptr<Client>> Connect(const char* socket);

  explicit Client(Address address) : address_(std::move(address)) {}
  Client(const Client&) = delete;
  ~Client();

  Result<Reply> Ask(const Request& request);
  // The same for a lock, which it asks for again each time that one is released. After a signal it
  // goes on only if restarts() says so.
  Result<Reply> AskUntilFree(const Request& request, bool (*restarts)());

  // Has the kernel tell the service who this process is now. If that fails, so does every call.
  Status RenewCredentials();
  // An anchor with no descriptors yet.
  Result<Answer> MakeHeir();
  // Returns once the service has closed this client's descriptors.
  Status Leave();

  uint32_t SetUmask(uint32_t mask) {
    own_umask_ = true;
    return umask_.exchange(mask & 0777);
  }
  void Graft(bool (*interrupted)());

  // For what its user builds on it. It is held across fork(), and is taken before the client's own.
  std::mutex& fork_mutex() { return fork_mutex_; }
  // Runs `save` if the process exits with this still connected. The preload does without.
  void AtExit(std::function<void()> save);

 private:
  static void PrepareFork();
  template <bool kInChild>
  static void FinishFork();
  [[gnu::constructor(101)]] static void RegisterForkHandlers();
  [[gnu::destructor(101)]] static void Exit();

  Result<Connection*> Enter();
  Result<Connection*> ConnectLocked();
  Result<Answer> MakeAnchorLocked(Message::Kind kind);

  const Address address_;
  std::function<void()> at_exit_;
  std::mutex fork_mutex_;
  // Guards conversations on the socket, and the next three. It is held across fork().
  std::mutex mutex_;
  std::unique_ptr<Connection> owned_;
  Result<Answer> inheritance_{Answer{}};  // until the first call
  Result<Answer> for_child_{Answer{}};
  std::atomic<Connection*> connection_{nullptr};

  std::atomic<uint32_t> umask_{022};
  std::atomic<bool> own_umask_{false};
  std::atomic<bool (*)()> graft_interrupted_{nullptr};
  std::atomic<uint8_t> options_{0};
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_CLIENT_H_
