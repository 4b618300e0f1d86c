#include "ulibfs/volume/mount_link.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <array>
#include <charconv>
#include <climits>
#include <cstring>

#include "ulibfs/volume/volume.h"

namespace mssdfs::mount_link {
namespace {

constexpr std::string_view kOfferPrefix = "\1mssdfs-";
constexpr size_t kWordDigits = 16;

Result<UniqueFd> Owned(int fd) { return fd >= 0 ? Result<UniqueFd>(UniqueFd(fd)) : Error{errno}; }

// One byte, and room for one descriptor.
struct Parcel {
  Parcel() {
    message.msg_iov = &part;
    message.msg_iovlen = 1;
    message.msg_control = control.data();
    message.msg_controllen = control.size();
  }
  Parcel(const Parcel&) = delete;

  char byte = 0;
  iovec part{&byte, 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr message{};
};

Result<UniqueFd> OpenByName(int root, Volume& volume, int fd, int flags, const struct stat& file) {
  std::string path(PATH_MAX, '.');
  TRY(volume.Call(request::PathOf{fd, {&path[1], path.size() - 1}}));
  UniqueFd opened = TRY(Owned(openat(root, path.c_str(), flags | O_NOFOLLOW)));
  // A rename may have come in between.
  struct statx found = {};
  if (statx(opened.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &found) != 0 ||
      found.stx_ino != file.st_ino) {
    return Error{ESTALE};
  }
  return opened;
}

}  // namespace

socklen_t Address::Spell(sockaddr_un& socket) const {
  socket = {AF_UNIX, {}};
  const char* const end = fmt::format_to(&socket.sun_path[1], "mssdfs-mount-{:x}", name);
  return end - reinterpret_cast<const char*>(&socket);
}

std::string NameOfOffer(const Token& token) {
  return fmt::format("{}{:016x}{:016x}", kOfferPrefix, token[0], token[1]);
}

std::optional<Token> OfferNamed(std::string_view name) {
  if (!name.starts_with(kOfferPrefix) || name.size() != kOfferPrefix.size() + 2 * kWordDigits)
    return std::nullopt;
  Token token{};
  const char* digits = name.data() + kOfferPrefix.size();
  for (uint64_t& word : token) {
    std::from_chars(digits, digits + kWordDigits, word, 16);
    digits += kWordDigits;
  }
  return token;
}

Result<UniqueFd> OpenRoot(const Address& address) {
  const UniqueFd connection = TRY(Owned(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0)));
  sockaddr_un name{};
  const socklen_t bytes = address.Spell(name);
  if (TEMP_FAILURE_RETRY(connect(connection.get(), reinterpret_cast<sockaddr*>(&name), bytes)) !=
          0 ||
      send(connection.get(), &address.secret, sizeof(address.secret), MSG_NOSIGNAL) < 0) {
    return Error{errno};
  }
  return ReceiveDescriptor(connection.get());
}

Result<UniqueFd> OpenThrough(int root, Volume& volume, int fd, Name name) {
  struct stat file = {};
  TRY(volume.Call(request::StatFile{fd, &file}));
  int flags = (TRY(volume.Call(request::GetStatusFlags{fd})) & (O_ACCMODE | O_PATH)) | O_CLOEXEC;
  const bool quiet = S_ISREG(file.st_mode) && (flags & O_PATH) == 0;
  if (quiet) flags |= kQuietFlags;
  Result<UniqueFd> opened = file.st_nlink != 0 && (name == Name::kReal || !S_ISREG(file.st_mode))
                                ? OpenByName(root, volume, fd, flags, file)
                                : Error{ENOENT};
  // Another thread's look at the file's true mode can make the kernel refuse an attempt.
  for (int attempts = 3; !opened.ok() && attempts > 0; attempts--) {
    Token token{};
    TRY(volume.Call(request::Offer{fd, &token}));
    opened = Owned(openat(root, NameOfOffer(token).c_str(), flags | O_NOFOLLOW));
  }
  if (opened.ok() && quiet && fcntl(opened->get(), F_SETFL, 0) != 0) return Error{errno};
  return opened;
}

Status SendDescriptor(int socket, int fd) {
  Parcel parcel;
  auto& header = *reinterpret_cast<cmsghdr*>(parcel.control.data());
  header.cmsg_len = CMSG_LEN(sizeof(fd));
  header.cmsg_level = SOL_SOCKET;
  header.cmsg_type = SCM_RIGHTS;
  std::memcpy(CMSG_DATA(&header), &fd, sizeof(fd));
  return sendmsg(socket, &parcel.message, MSG_NOSIGNAL) == 1 ? Status() : Error{errno};
}

Result<UniqueFd> ReceiveDescriptor(int socket) {
  Parcel parcel;
  if (TEMP_FAILURE_RETRY(recvmsg(socket, &parcel.message, MSG_CMSG_CLOEXEC)) < 0)
    return Error{errno};
  const cmsghdr* const header = CMSG_FIRSTHDR(&parcel.message);
  if (header == nullptr || header->cmsg_type != SCM_RIGHTS ||
      header->cmsg_len < CMSG_LEN(sizeof(int)))
    return Error{ECONNREFUSED};
  int fd = -1;
  std::memcpy(&fd, CMSG_DATA(header), sizeof(fd));
  // Under the preload, a duplicate is moved out of the way of the program's descriptors.
  const UniqueFd received(fd);
  return Owned(fcntl(fd, F_DUPFD_CLOEXEC, 0));
}

}  // namespace mssdfs::mount_link
