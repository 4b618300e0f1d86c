#ifndef MSSDFS_TOOLS_SERVE_COMMANDS_JOB_H_
#define MSSDFS_TOOLS_SERVE_COMMANDS_JOB_H_

#include <cstring>

#include "tools/serve/controller.h"

namespace mssdfs::service {

struct Job;
using Value = Result<int64_t>;

// How the service treats one kind of command.
struct Rule {
  enum class Order : uint8_t {
    kAny,      // it changes no file's status, or does so in a commit
    kChanges,  // it may change any file's
    // In its file's queue, if the descriptor allows that:
    kLooks,
    kReads,
    kWrites,
  };

  static constexpr uint32_t kAnySize = UINT32_MAX;

  remote::Op op;
  Value (*run)(Job& job);
  Order order = Order::kAny;
  uint32_t output_bytes = 0;  // the room that it must be given
  uint32_t input_bytes = 0;
};

// A command that has been copied and checked. Nothing here points into the ring.
struct Job {
  ulibfs_volume* volume() const { return controller.engine.volume(); }
  bool has(uint8_t option) const { return (command.options & option) != 0; }

  // Null where the client's pointer was.
  template <typename T>
  const T* Input() const {
    return has(remote::kNullInput) ? nullptr : reinterpret_cast<const T*>(data);
  }
  template <typename T>
  T* Output() const {
    return has(remote::kNullOutput) ? nullptr : reinterpret_cast<T*>(data);
  }

  // For a call that has put this many bytes in the output, unless it had no room at all.
  Value Produced(int64_t result) {
    const int64_t bytes = TRY(Checked(result));
    reply.output_bytes = std::min<int64_t>(bytes, command.output_room);
    return bytes;
  }
  // For a call that fills in a structure. Its padding must not keep an earlier command's bytes.
  template <typename T, typename Fill>
  Value Filled(const Fill& fill) {
    std::memset(data, 0, sizeof(T));
    const int64_t result = TRY(Checked(fill(Output<T>())));
    reply.output_bytes = sizeof(T);
    return result;
  }

  Controller& controller;
  Session& session;
  const Rule& rule;
  const remote::Command command;

  std::shared_ptr<const Caller> caller = {};
  std::shared_ptr<ServedFile> file = {};
  std::shared_ptr<ServedFile> other_file = {};
  // The engine's descriptors for the command's two.
  int fd = -1;
  int other_fd = -1;
  FileQueue* queue = nullptr;
  uint32_t place = 0;

  // These are set when its turn comes.
  const char* path = nullptr;
  const char* other_text = nullptr;
  std::byte* data = nullptr;  // the input, and then the output
  remote::Reply reply = {};
};

// A kWrite whose bytes need no checking and are read once, on their way into the file, so that a
// client that changes them changes only what it writes. Returns 0 for any other.
Value WriteFromRing(Job& job, const std::byte* shared);

// Each file of commands has its rules.
std::span<const Rule> DataRules();
std::span<const Rule> DescriptorRules();
std::span<const Rule> LockRules();
std::span<const Rule> NameRules();
std::span<const Rule> VolumeRules();

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_COMMANDS_JOB_H_
