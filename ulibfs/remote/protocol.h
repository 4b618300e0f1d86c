// What a client and the service of protected mode share. Both come from one build.
#ifndef ULIBFS_REMOTE_PROTOCOL_H_
#define ULIBFS_REMOTE_PROTOCOL_H_

#include <array>
#include <atomic>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <span>

#include "ulibfs/volume/requests.h"

namespace mssdfs::remote {

// Moving a line between cores takes longer than all else in a small write, so both sides ask early
// for the lines of data up to this size.
inline constexpr uint32_t kPrefetchedBytes = 8192;

// Raise this whenever anything below, or in requests.def, changes its layout or its meaning.
inline constexpr uint32_t kProtocolVersion = 10;

// A client's limits.
inline constexpr uint32_t kSlots = 64;
inline constexpr uint64_t kSlotDataBytes = 1 << 20;
inline constexpr uint64_t kBulkBytes = 64 << 20;
inline constexpr int kMaxDescriptors = 16384;
// A mapping's hold on its file is a descriptor from here on, out of the program's way.
inline constexpr int kFirstHold = 1 << 20;

// Bits of Command::options.
inline constexpr uint8_t kInBulk = 1;        // the data is in Ring::bulk, and not in the slot
inline constexpr uint8_t kInSecondHalf = 2;  // of the slot's data
inline constexpr uint8_t kGrafted = 4;       // see request::Graft
inline constexpr uint8_t kReadOnlyMount = 8;

// One byte more than the longest path, so that a longer one is still too long when it is cut.
inline constexpr uint16_t kMaxTextBytes = PATH_MAX;
inline constexpr uint16_t kNullText = UINT16_MAX;

// A request, as codec.h lays it out.
struct Command {
  Opcode op;
  uint8_t options;
  uint16_t umask;
  std::array<uint16_t, 2> text_bytes;  // with no zero at the end
  uint32_t input_bytes;
  uint32_t output_room;
  std::array<std::byte, 40> arguments;
};

struct Reply {
  int64_t value;
  int32_t error;
  uint32_t output_bytes;
  uint32_t cause_bytes;
  // For a client with mappings: the files that the command was on, and where a transfer began.
  uint32_t inode;
  uint32_t other_inode;
  uint32_t version;  // of an open file: it rises by one for each write through a descriptor
  uint64_t offset;
  uint64_t skipped;  // by a StartLongRead: the rest of what it read
};

// One call in flight. The client writes the first line and the service the second, so a call moves
// each line between their cores once.
struct Slot {
  alignas(64) std::atomic<uint32_t> submitted;  // raised when the command is complete
  std::atomic<int32_t> client_core;
  Command command;

  alignas(64) std::atomic<uint32_t> answered;  // catches up when the reply is; a futex
  std::atomic<int32_t> service_core;
  std::atomic<uint32_t> polled;  // zero: the service needs a kDoorbell to look here
  Reply reply;

  alignas(128) std::atomic<uint32_t> sleeping;  // the client needs waking
  alignas(128) std::array<char, 512> cause;     // of an error, in words
  std::array<std::array<char, kMaxTextBytes>, 2> texts;
  alignas(4096) std::array<std::byte, kSlotDataBytes> data;  // the input, and then the output
};
static_assert(offsetof(Slot, answered) == 64);

// One client's shared memory. The service makes it, and seals its size.
struct Ring {
  // Where a command with these options has its data.
  std::span<std::byte> DataOf(uint32_t slot, uint8_t options) {
    if ((options & kInBulk) != 0) return bulk;
    return std::span(slots[slot].data)
        .subspan((options & kInSecondHalf) != 0 ? kSlotDataBytes / 2 : 0);
  }

  // Raised when a lock is released, for a client that was refused one and said it would wait.
  std::atomic<uint32_t> lock_releases;
  std::array<Slot, kSlots> slots;
  alignas(4096) std::array<std::byte, kBulkBytes> bulk;  // for one transfer at a time
};

// What goes over the socket. All but kDoorbell get a kAnswer.
struct Message {
  enum class Kind : uint32_t {
    // The first on a connection, which the kernel stamps with the sender's credentials.
    kHello,  // gets a ring. With a token, the client starts with copies of that one's descriptors.
    kRenew,  // gives the credentials to the client that has the token, and ends
    // Later ones. The first two get an anchor: a socket that keeps a set of descriptors open for as
    // long as anyone holds it, and in which their token waits to be peeked at.
    kFork,      // with copies of this client's descriptors
    kExec,      // with none yet
    kDoorbell,  // the slot has a command, and is not polled or has waited long
    kAnswer,
    kSample,  // in place of kHello: gets a Sample, and ends
  };

  uint32_t version = kProtocolVersion;
  Kind kind = Kind::kAnswer;
  uint32_t slot = 0;
  int32_t error = 0;
  Token token{};
  std::array<char, 160> cause{};
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_PROTOCOL_H_
