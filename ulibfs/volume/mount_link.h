// How a client of a volume reaches the same file through a FUSE mount of it. The mount's server,
// the library and the preload share this. It is no promise to other users.
#ifndef ULIBFS_VOLUME_MOUNT_LINK_H_
#define ULIBFS_VOLUME_MOUNT_LINK_H_

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/volume/arguments.h"

namespace mssdfs {

class Volume;

namespace mount_link {

// A server gives its mount's root to whoever connects to the socket of this name, and knows the
// secret.
struct Address {
  socklen_t Spell(sockaddr_un& socket) const;

  uint64_t name;
  uint64_t secret;
};

// An open with all of these flags is quiet: the mount has no claim on the file until it is asked
// to.
inline constexpr int kQuietFlags = O_APPEND | O_NONBLOCK | O_DIRECT;

// These ioctls are for a regular file of the mount, and the last for a directory too. The two
// claims fail with EBUSY if the kernel's cache could not agree with another route's mappings.
inline constexpr unsigned kClaimToRead = _IO('m', 0xe1);
inline constexpr unsigned kClaimToWrite = _IO('m', 0xe2);
inline constexpr unsigned kOffer = _IOR('m', 0xe3, Token);  // see request::Offer

// In the mount's root this name leads to an offered file, whatever its own names and its mode.
std::string NameOfOffer(const Token& token);
std::optional<Token> OfferNamed(std::string_view name);

// Returns the mount's root, opened with O_PATH.
Result<UniqueFd> OpenRoot(const Address& address);

// Opens the file of the volume's descriptor `fd` quietly through the mount at `root`, with the same
// access. With kReal it has its real name there if that can be done, which takes a search.
enum class Name { kReal, kAny };
Result<UniqueFd> OpenThrough(int root, Volume& volume, int fd, Name name = Name::kReal);

// Passes a descriptor over a Unix socket.
Status SendDescriptor(int socket, int fd);
Result<UniqueFd> ReceiveDescriptor(int socket);

}  // namespace mount_link

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_MOUNT_LINK_H_
