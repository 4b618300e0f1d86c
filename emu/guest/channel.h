// What `mssdfs vm` and the agent in the guest say to each other, over one virtio serial port.
#ifndef MSSDFS_EMU_GUEST_CHANNEL_H_
#define MSSDFS_EMU_GUEST_CHANNEL_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace mssdfs {

enum class MessageKind : uint32_t {
  // To the host.
  kStarted,
  kOutput,
  kErrorOutput,
  kExited,  // one byte, the exit status; the guest has nothing left to write
  // To the guest.
  kInput,
  kEndOfInput,
  kWindowSize,  // a struct winsize
};

struct Message {
  MessageKind kind;
  std::string payload;
};

inline constexpr size_t kMaxPayloadBytes = 32768;

// These return false, or nothing, when the other end has gone. One thread sends on each end.
bool SendMessage(int fd, MessageKind kind, std::string_view payload = {});
std::optional<Message> ReceiveMessage(int fd);

// Writes every byte, waiting if `fd` does not block. Returns false, with errno, if it cannot.
bool WriteAll(int fd, std::string_view bytes);

}  // namespace mssdfs

#endif  // MSSDFS_EMU_GUEST_CHANNEL_H_
