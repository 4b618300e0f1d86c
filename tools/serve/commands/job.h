#ifndef MSSDFS_TOOLS_SERVE_COMMANDS_JOB_H_
#define MSSDFS_TOOLS_SERVE_COMMANDS_JOB_H_

#include "tools/serve/controller.h"
#include "ulibfs/remote/codec.h"

namespace mssdfs::service {

// A command that has been copied and checked. Nothing here points into the ring.
struct Job {
  // One of the request's descriptors.
  struct File {
    int fd = -1;                            // as the client knows it
    std::shared_ptr<ServedFile> open = {};  // null if it has no such descriptor
  };

  Engine& engine() const { return controller.engine; }
  const std::shared_ptr<ServedFile>& file() const { return files[0].open; }

  Controller& controller;
  Session& session;
  const remote::Command command;
  const Caller* const caller;
  std::array<File, 2> files = {};  // in the order of the request's fields
  bool has_input = false;
  FileQueue* queue = nullptr;
  uint32_t place = 0;
  remote::Payload payload = {};  // set when its turn comes
  remote::Reply reply = {};
};

// Serve runs a request as its sender, with the engine's descriptors in place of the client's. Most
// need only the engine, which checks permissions under the lock that it then acts under.
template <typename Request>
ResultOf<Request> Serve(Job& job, const Request& request) {
  return job.engine().Call(request);
}

#define SERVICE_REQUEST(name, result, ...) \
  Result<result> Serve(Job& job, const request::name& request);
#include "ulibfs/volume/requests.def"

// descriptor_commands.cc: each client has its own table.
Result<int> Serve(Job& job, const request::Open& request);
Result<int> Serve(Job& job, const request::Reopen& request);
Result<int> Serve(Job& job, const request::OpenById& request);
Result<int> Serve(Job& job, const request::Accept& request);
Status Serve(Job& job, const request::Identify& request);
Status Serve(Job& job, const request::Close& request);
Result<int> Serve(Job& job, const request::Duplicate& request);
Result<int> Serve(Job& job, const request::DuplicateOnto& request);
Result<int> Serve(Job& job, const request::GetDescriptorFlags& request);
Status Serve(Job& job, const request::SetDescriptorFlags& request);

// lock_commands.cc: a client that waits must be woken.
Status Serve(Job& job, const request::LockRange& request);
Status Serve(Job& job, const request::TestRange& request);
Status Serve(Job& job, const request::LockWhole& request);

// data_commands.cc: replies say where the bytes went, and the file table follows.
Result<uint64_t> Serve(Job& job, const request::Read& request);
Result<uint64_t> Serve(Job& job, const request::Write& request);
Status Serve(Job& job, const request::Truncate& request);
Status Serve(Job& job, const request::StatFile& request);

Status Serve(Job& job, const request::Unlink& request);
Status Serve(Job& job, const request::Rename& request);
// For a buffer that is still in the ring: writes it if its bytes are read once, on their way into
// the file, so that a client that changes them changes only what it writes. Otherwise returns 0.
Result<uint64_t> WriteFromRing(Job& job, const request::Write& request);

// volume_commands.cc
Status Serve(Job& job, const request::StatVolume& request);
Status Serve(Job& job, const request::DescribeService& request);
Status Serve(Job& job, const request::WriteBack& request);
Result<int> Serve(Job& job, const request::Grow& request);
Status Serve(Job& job, const request::CreateSnapshot& request);
Status Serve(Job& job, const request::DeleteSnapshot& request);
Result<uint64_t> Serve(Job& job, const request::Scrub& request);
Status Serve(Job& job, const request::ActFor& request);

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_COMMANDS_JOB_H_
