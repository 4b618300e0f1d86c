#ifndef ULIBFS_REMOTE_CHANNEL_H_
#define ULIBFS_REMOTE_CHANNEL_H_

#include <atomic>
#include <memory>
#include <mutex>

#include "ulibfs/remote/connection.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs::remote {

// One mount's way to its service. A child of fork() gets a connection of its own at its first
// request, and so its own credentials, with copies of its parent's descriptors. Any thread may use
// it, with cancellation postponed.
class Channel {
 public:
  Channel(Address address, const Umask& umask) : address_(std::move(address)), umask_(umask) {}

  Result<Connection*> Connect();
  bool connected() const { return connection_ != nullptr; }
  template <typename Request>
  Result<Reply> Send(const Request& request) {
    return Exchange(Encoded(request));
  }
  // Has the kernel tell the service who this process is now. If that fails, so does every request.
  Status RenewCredentials();
  // An anchor with no descriptors yet.
  Result<Answer> MakeAnchor();
  // Every later command has this bit of Command::options.
  void AddOption(uint8_t option) { options_ |= option; }

  // The channel's lock is held from the first until the second.
  void PrepareFork();
  void FinishFork(ForkSide side);

 private:
  Result<Reply> Exchange(const Encoded& request);
  Result<Connection*> ConnectLocked();

  const Address address_;
  const Umask& umask_;
  // Guards conversations on the socket, and the next three. It comes after the mappings' lock.
  std::mutex mutex_;
  std::unique_ptr<Connection> owned_;
  Result<Answer> inheritance_{Answer{}};  // until the first request
  Result<Answer> for_child_{Answer{}};
  std::atomic<Connection*> connection_{nullptr};
  std::atomic<uint8_t> options_{0};
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_CHANNEL_H_
