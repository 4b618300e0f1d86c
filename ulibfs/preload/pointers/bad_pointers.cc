#include "ulibfs/preload/pointers/bad_pointers.h"

#include <linux/bpf.h>
#include <linux/fs.h>
#include <linux/limits.h>
#include <linux/mount.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <climits>
#include <optional>
#include <span>

#include "ulibfs/preload/library.h"
#include "ulibfs/preload/pointers/argument_table.h"
#include "ulibfs/preload/pointers/probe.h"

namespace mssdfs::preload {
namespace {

constexpr size_t kProbedPageBytes = 4096;

size_t RestOfPage(long address) { return kProbedPageBytes - (address & (kProbedPageBytes - 1)); }

// How many of `bytes` come before the first page that cannot be used.
size_t UsableBytes(Access access, long address, size_t bytes) {
  size_t usable = 0;
  while (usable < bytes && EndsAllow(access, Word(address + usable), 1)) {
    usable += RestOfPage(Word(address + usable));
  }
  return std::min(usable, bytes);
}

bool AllReadable(long address, size_t bytes) {
  return UsableBytes(Access::kRead, address, bytes) == bytes;
}

// It gives up after `most` bytes, as the kernel does.
long CheckString(long address, size_t most, long too_long) {
  for (size_t seen = 0; seen < most; seen += RestOfPage(Word(address + seen))) {
    const long at = Word(address + seen);
    if (!mssdfs_can_read(at, at)) return -EFAULT;
    const char* const text = Argument{at};
    if (std::memchr(text, '\0', RestOfPage(at)) != nullptr) return 0;
  }
  return too_long;
}

long CheckPathString(long address) {
  return address == 0 ? 0 : CheckString(address, PATH_MAX, -ENAMETOOLONG);
}

long CheckStrings(const char* const* list) {
  constexpr size_t kLongestArgument = 32 * kProbedPageBytes;
  for (; EndsAllow(Access::kRead, Word(list), sizeof(*list)); list++) {
    if (*list == nullptr) return 0;
    OR_FAIL(CheckString(Word(*list), kLongestArgument, -E2BIG));
  }
  return -EFAULT;
}

// A size that no call accepts is refused before the pointer is followed.
bool SizedInputIsGood(long address, size_t bytes) {
  return address == 0 || bytes > XATTR_SIZE_MAX || AllReadable(address, bytes);
}

bool BufferIsGood(Access access, long address, size_t bytes) {
  return address == 0 || bytes > SSIZE_MAX || EndsAllow(access, address, bytes);
}

// How many parts come before the first bad one. None do if the list itself is bad.
size_t GoodParts(Access access, const iovec* parts, size_t count) {
  if (count > IOV_MAX) return count;
  if (!AllReadable(Word(parts), count * sizeof(iovec))) return 0;
  const auto is_good = [access](const iovec& part) {
    return BufferIsGood(access, Word(part.iov_base), part.iov_len);
  };
  return std::find_if_not(parts, parts + count, is_good) - parts;
}

bool SocketAddressIsGood(long address, socklen_t bytes) {
  return address == 0 || bytes > sizeof(sockaddr_un) || EndsAllow(Access::kRead, address, bytes);
}

bool MessageIsGood(const msghdr* message) {
  return EndsAllow(Access::kRead, Word(message), sizeof(*message)) &&
         SocketAddressIsGood(Word(message->msg_name), message->msg_namelen) &&
         EndsAllow(Access::kRead, Word(message->msg_control), message->msg_controllen);
}

bool MessagesAreGood(const mmsghdr* messages, unsigned count) {
  return std::ranges::all_of(
      std::span(messages, std::min<unsigned>(count, IOV_MAX)), [](const mmsghdr& one) {
        return MessageIsGood(&one.msg_hdr) &&
               EndsAllow(Access::kWrite, Word(&one.msg_len), sizeof(one.msg_len));
      });
}

// Only the answers are the kernel's to write.
bool PolledAreGood(const pollfd* entries, unsigned count) {
  if (count == 0 || count > MSSDFS_DESCRIPTOR_LIMIT) return true;
  return AllReadable(Word(entries), count * sizeof(pollfd)) &&
         mssdfs_can_write(Word(&entries[0].revents), Word(&entries[count - 1].revents));
}

// Programs pass a huge count with a small set, of which no more is read than there are descriptors.
bool SelectedAreGood(long set, int count) {
  const size_t words = (std::clamp(count, 0, SlotsEnd()) + LONG_WIDTH - 1) / LONG_WIDTH;
  return EndsAllow(Access::kWrite, set, words * sizeof(long));
}

bool FcntlArgumentIsGood(int command, long address) {
  if (command == F_GETLK || command == F_OFD_GETLK) {
    return EndsAllow(Access::kWrite, address, sizeof(struct flock));
  }
  const bool locks = command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK ||
                     command == F_OFD_SETLKW;
  return !locks || EndsAllow(Access::kRead, address, sizeof(struct flock));
}

bool IoctlArgumentIsGood(unsigned request, long address) {
  if (request == FIONREAD) return EndsAllow(Access::kWrite, address, sizeof(int));
  if (request == FIONBIO) return EndsAllow(Access::kRead, address, sizeof(int));
  return request != FICLONERANGE || EndsAllow(Access::kRead, address, sizeof(file_clone_range));
}

// getxattrat and setxattrat pass a structure that starts with the value's address and size.
bool AttributeIsGood(Access access, long address, size_t bytes) {
  struct Start {
    long value;
    uint32_t value_bytes;
  };
  if (bytes < sizeof(Start) || bytes > kProbedPageBytes) return true;
  const Start* start = Argument{address};
  return AllReadable(address, bytes) &&
         BufferIsGood(access, start->value, std::min<size_t>(start->value_bytes, XATTR_SIZE_MAX));
}

bool MountSettingIsGood(unsigned command, long value) {
  const bool is_text = command == FSCONFIG_SET_STRING || command == FSCONFIG_SET_PATH ||
                       command == FSCONFIG_SET_PATH_EMPTY;
  return !is_text || CheckPathString(value) == 0;
}

bool PinnedObjectIsGood(int command, const bpf_attr* attributes) {
  if (command != BPF_OBJ_PIN && command != BPF_OBJ_GET) return true;
  return EndsAllow(Access::kRead, Word(attributes), sizeof(attributes->pathname)) &&
         CheckPathString(Word(attributes->pathname)) == 0;
}

Access AccessOf(PointerArgument pointer) {
  using enum PointerArgument::Kind;
  const bool written = pointer.kind == kDestination || pointer.kind == kDestinationParts ||
                       pointer.kind == kAttributeDestination;
  return written ? Access::kWrite : Access::kRead;
}

[[gnu::noinline]] bool RarePointerIsGood(const Call& call, PointerArgument pointer) {
  using enum PointerArgument::Kind;
  const Argument given = call[pointer.index];
  const auto next = [&] { return call[pointer.index + 1]; };
  switch (pointer.kind) {
    case kStrings:
      return CheckStrings(given) == 0;
    case kInput:
      return EndsAllow(Access::kRead, given, pointer.bytes);
    case kSizedInput:
      return SizedInputIsGood(given, next());
    case kSourceParts:
    case kDestinationParts:
      return GoodParts(AccessOf(pointer), given, unsigned{next()}) == unsigned{next()};
    case kSocketAddress:
      return SocketAddressIsGood(given, next());
    case kPolled:
      return PolledAreGood(given, next());
    case kMessages:
      return MessagesAreGood(given, next());
    case kMessage:
      return MessageIsGood(given);
    case kSelected:
      return SelectedAreGood(given, call[0]);
    case kFcntl:
      return FcntlArgumentIsGood(call[1], given);
    case kIoctl:
      return IoctlArgumentIsGood(call[1], given);
    case kAttributeSource:
    case kAttributeDestination:
      return AttributeIsGood(AccessOf(pointer), given, next());
    case kMountSetting:
      return MountSettingIsGood(call[1], given);
    case kPinnedObject:
      return PinnedObjectIsGood(call[0], given);
    default:
      return EndsAllow(Access::kWrite, given, pointer.bytes);
  }
}

[[gnu::always_inline]] inline bool PointerIsGood(const Call& call, PointerArgument pointer) {
  using enum PointerArgument::Kind;
  const long given = call.words[pointer.index];
  if (given == 0) return true;
  if (pointer.kind == kPath) return CheckPathString(given) == 0;
  if (pointer.kind == kResult) return EndsAllow(Access::kWrite, given, pointer.bytes);
  if (pointer.kind != kSource && pointer.kind != kDestination) {
    return RarePointerIsGood(call, pointer);
  }
  return BufferIsGood(AccessOf(pointer), given, call[pointer.index + 1]);
}

// Linux touches the buffer only if there is something to read.
long ReadIntoBadBuffer(const Call& call) {
  if (!OnVolume(call[0])) return kToKernel;
  const int file = static_cast<int>(OR_FAIL(FileOf(call[0])));
  const off_t offset = call.number == SYS_pread64
                           ? call.words[3]
                           : OR_FAIL(Volume(library.lseek, file, 0, SEEK_CUR));
  char byte = 0;
  return OR_FAIL(Volume(library.pread, file, &byte, 1, offset)) == 0 ? 0 : -EFAULT;
}

// Makes `call` do without the bad memory, or else returns its result.
std::optional<long> AvoidBadPointer(Call& call, PointerArgument pointer) {
  using enum PointerArgument::Kind;
  long& given = call.words[pointer.index];
  switch (pointer.kind) {
    case kPath:
      // fanotify_mark ignores its path when it flushes.
      return call.number == SYS_fanotify_mark ? kToKernel : CheckPathString(given);
    case kStrings:
      return CheckStrings(call[pointer.index]);
    case kResult:
      given = 0;  // any other failure comes first
      return std::nullopt;
    case kSource:
    case kDestination: {
      long& bytes = call.words[pointer.index + 1];
      bytes = Word(UsableBytes(AccessOf(pointer), given, bytes));
      if (bytes != 0) return std::nullopt;
      const bool reads = call.number == SYS_read || call.number == SYS_pread64;
      return reads ? ReadIntoBadBuffer(call) : -EFAULT;
    }
    case kSourceParts:
    case kDestinationParts: {
      if (!OnVolume(call[0])) return kToKernel;
      const iovec* parts = call[pointer.index];
      long& count = call.words[pointer.index + 1];
      count = Word(GoodParts(AccessOf(pointer), parts, static_cast<unsigned>(count)));
      const auto has_bytes = [](const iovec& part) { return part.iov_len != 0; };
      if (std::any_of(parts, parts + count, has_bytes)) return std::nullopt;
      return -EFAULT;
    }
    case kIoctl:
      return OnVolume(call[0]) ? -EFAULT : kToKernel;
    case kSocketAddress:
    case kPolled:
    case kMessages:
    case kMessage:
    case kSelected:
    case kMountSetting:
    case kPinnedObject:
      return kToKernel;  // it knows best which failure comes first
    default:
      return -EFAULT;
  }
}

}  // namespace

bool PointersAreGood(const Call& call) {
  for (const PointerArgument pointer : kPointerArguments[call.number]) {
    if (pointer.kind == PointerArgument::kNone) break;
    if (!PointerIsGood(call, pointer)) return false;
  }
  return true;
}

long ServeWithBadPointer(const Call& call, Handler serve) {
  Call smaller = call;
  for (const PointerArgument pointer : kPointerArguments[call.number]) {
    if (pointer.kind == PointerArgument::kNone || PointerIsGood(smaller, pointer)) continue;
    if (const std::optional<long> result = AvoidBadPointer(smaller, pointer)) return *result;
  }
  return serve(smaller);
}

}  // namespace mssdfs::preload
