#include "emu/guest/channel.h"

#include <poll.h>
#include <unistd.h>

#include <cerrno>

namespace mssdfs {
namespace {

struct Header {
  MessageKind kind;
  uint32_t payload_bytes;
};

bool ReadAll(int fd, char* to, size_t bytes) {
  while (bytes > 0) {
    const ssize_t got = TEMP_FAILURE_RETRY(read(fd, to, bytes));
    if (got <= 0) return false;
    to += got;
    bytes -= got;
  }
  return true;
}

}  // namespace

bool WriteAll(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = TEMP_FAILURE_RETRY(write(fd, bytes.data(), bytes.size()));
    if (written >= 0) {
      bytes.remove_prefix(written);
      continue;
    }
    if (errno != EAGAIN) return false;
    pollfd writable = {fd, POLLOUT, 0};
    poll(&writable, 1, -1);
  }
  return true;
}

bool SendMessage(int fd, MessageKind kind, std::string_view payload) {
  const Header header = {kind, static_cast<uint32_t>(payload.size())};
  std::string bytes(reinterpret_cast<const char*>(&header), sizeof(header));
  return WriteAll(fd, bytes.append(payload));
}

std::optional<Message> ReceiveMessage(int fd) {
  Header header;
  if (!ReadAll(fd, reinterpret_cast<char*>(&header), sizeof(header))) return std::nullopt;
  if (header.payload_bytes > kMaxPayloadBytes) return std::nullopt;
  Message message = {header.kind, std::string(header.payload_bytes, '\0')};
  if (!ReadAll(fd, message.payload.data(), message.payload.size())) return std::nullopt;
  return message;
}

}  // namespace mssdfs
