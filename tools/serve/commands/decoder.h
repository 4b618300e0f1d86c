// The one way from a ring to the engine. A client may change any byte of its ring at any moment, so
// each is read once, into the service's own memory, and is checked there.
#ifndef MSSDFS_TOOLS_SERVE_COMMANDS_DECODER_H_
#define MSSDFS_TOOLS_SERVE_COMMANDS_DECODER_H_

#include <optional>

#include "tools/serve/commands/job.h"

namespace mssdfs::service {

// One thread's means of serving slots.
class Decoder {
 public:
  static constexpr uint64_t kBufferBytes = remote::kBulkBytes;

  // `buffer` holds kBufferBytes.
  Decoder(Controller& controller, Mapping buffer)
      : controller_(controller), buffer_(std::move(buffer)) {}

  // Makes a job of the slot's command and puts it in its file's queue, or returns a refusal.
  std::optional<remote::Reply> Admit(Session& session, uint32_t slot, std::optional<Job>& job);
  static bool IsReady(const Job& job) {
    return job.queue == nullptr || job.queue->IsTurnOf(job.place);
  }
  // Runs a job that is ready, and puts its output in the slot.
  remote::Reply Run(Job& job, uint32_t slot);

 private:
  Result<int64_t> Execute(Job& job, const remote::Slot& slot, const std::byte* data);
  const char* CopyText(const remote::Slot& slot, size_t index, uint16_t bytes);

  Controller& controller_;
  const Mapping buffer_;
  std::array<std::array<char, remote::kMaxTextBytes + 1>, 2> texts_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_COMMANDS_DECODER_H_
