#include "ulibfs/remote/client.h"

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/format/xattr.h"
#include "ulibfs/volume/buffers.h"

namespace mssdfs::remote {

template <typename Request>
Result<Reply> Client::Send(const Request& request) {
  const Reply reply = TRY(channel_.Send(request));
  if (pager_.any()) TRY(pager_.Follow(request, reply));
  return reply;
}

template <typename Request>
ResultOf<Request> Client::Forward(const Request& request) {
  [[maybe_unused]] const Reply reply = TRY(Send(request));
  if constexpr (std::is_void_v<typename Request::Value>) {
    return {};
  } else {
    return static_cast<typename Request::Value>(reply.value);
  }
}

// Whoever guards a mapping with a lock on its file sees the stores of the last holder.
template <typename Request>
Status Client::ForwardLock(const Request& request, OnConflict on_conflict) {
  const uint32_t mapped = pager_.any() ? TRY(pager_.WriteBackStores(request.file)) : 0;
  const Status status = Send(request).error();
  if (mapped != 0 && (status.ok() || (status.code() == EAGAIN && on_conflict == OnConflict::kFail)))
    TRY(pager_.RefreshForLock(mapped));
  return status;
}

#define REQUEST(name, result, ...)                          \
  Result<result> Client::Do(const request::name& request) { \
    const NoCancellation no_cancellation;                   \
    return Forward(request);                                \
  }
#define LOCAL_REQUEST REQUEST
#include "ulibfs/volume/requests.def"

Result<std::unique_ptr<Client>> Client::Connect(const char* socket, const MountOptions& options) {
  if (options.split || options.cache_bytes) {
    return Error{EINVAL, "split= and cache= are the service's to choose: see its --options"};
  }
  Address address = TRY(Address::Of(socket));
  std::unique_ptr<Client> client(new Client(std::move(address)));
  if (options.read_only) client->channel_.AddOption(kReadOnlyMount);
  client->WatchProcess();
  TRY(client->Send(request::ServedInfo{&client->at_mount_}));
  client->at_mount_.durability.back() = client->at_mount_.back_end.back() = '\0';
  return client;
}

bool Client::FinishFork(ForkSide side) {
  channel_.FinishFork(side);
  return true;
}

Status Client::ResumeInChild() {
  umask().Refresh();
  return {};
}

Result<uint32_t> Client::CountLockReleases() {
  const NoCancellation no_cancellation;
  return TRY(channel_.Connect())->ring().lock_releases.load();
}

// The wait is here and not in the service, so it holds no slot and no device CPU. The service
// announces its clients' deaths too. Asking once a second only shows that this one still waits.
Result<bool> Client::AwaitLockRelease(uint32_t seen) {
  const NoCancellation no_cancellation;
  Connection& connection = *TRY(channel_.Connect());
  const auto second = [] { return SteadyNow() / kNanosecondsPerSecond; };
  const int64_t began_in = second();
  TRY(SleepOnLock(connection.ring().lock_releases, seen));
  TRY(connection.Check());
  return connection.ring().lock_releases != seen || second() != began_in;
}

// ---- Transfers ----

Result<uint64_t> Client::Forward(const request::Read& request) {
  // The service finds the fault, after whatever it would report first.
  auto* const data =
      request.buffer.size > SSIZE_MAX ? nullptr : static_cast<char*>(request.buffer.data);
  uint64_t count = std::min(request.buffer.size, kMaxTransfer);
  Reply reply{};
  if (request.position || count <= kBulkBytes) {
    reply = TRY(Send(request::Read{request.file, {data, count}, request.position}));
  } else {
    reply = TRY(Send(request::StartLongRead{request.file, {data, count}, count}));
    count = reply.value + reply.skipped;
  }
  uint64_t done = reply.value;
  for (const uint64_t start = reply.offset; done < count && reply.value == kBulkBytes;) {
    const Result<Reply> next =
        Send(request::Read{request.file, {data + done, count - done}, start + done});
    if (!next.ok()) break;
    reply = *next;
    done += reply.value;
  }
  return done;
}

Result<uint64_t> Client::Forward(const request::ReadVector& request) {
  const Result<uint64_t> total = TotalBytes(request.parts, request.count, request.position);
  const uint64_t bytes = total.ok() ? *total : 0;
  const auto joined = std::make_unique_for_overwrite<char[]>(bytes);
  const Result<uint64_t> read =
      Forward(request::Read{request.file, {joined.get(), bytes}, request.position});
  // With nothing to read, only the descriptor is checked.
  if (bytes == 0 && (read.ok() || read.code() == EISDIR)) return total;
  TRY(read);
  uint64_t done = 0;
  for (const iovec& part : std::span(request.parts, request.count)) {
    const uint64_t count = std::min(part.iov_len, *read - done);
    std::copy_n(joined.get() + done, count, static_cast<char*>(part.iov_base));
    done += count;
  }
  return done;
}

Result<uint64_t> Client::Forward(const request::View& request) {
  const uint64_t done = TRY(Forward(request::Read{request.file, request.scratch, request.offset}));
  if (request.data == nullptr) return kNullBuffer;
  *request.data = request.scratch.data;
  return done;
}

// One command, however much is left over, so that what it writes is all or nothing as promised.
Result<uint64_t> Client::Forward(const request::Write& request) {
  request::Write checked = request;
  if (request.buffer.size > SSIZE_MAX) checked.buffer.data = nullptr;
  return Forward<>(checked);
}

// A value that is too large is refused unread.
Status Client::Forward(const request::SetXattr& request) {
  request::SetXattr checked = request;
  if (request.value.size > kMaxXattrValueBytes) checked.value.data = nullptr;
  return Forward<>(checked);
}

// ---- Requests before which the stores to mappings are written ----

// Stores travel with the pages that they are in.
Status Client::Forward(const request::SwapRange& request) {
  TRY(mappings().SyncAll());
  return Forward<>(request);
}

Status Client::Forward(const request::CloneRange& request) {
  TRY(mappings().SyncAll());
  return Forward<>(request);
}

// Closing may release a lock. As on Linux, the descriptor goes even if writing fails.
Status Client::Forward(const request::Close& request) {
  if (pager_.any()) Ignore(pager_.WriteBackStores(request.file));
  return Forward<>(request);
}

Result<int> Client::Forward(const request::DuplicateOnto& request) {
  if (pager_.any()) Ignore(pager_.WriteBackStores(request.replaced));
  return Forward<>(request);
}

// A client can save no stores but its own.
Status Client::Forward(const request::SyncVolume& /*request*/) { return mappings().SyncAll(); }
Status Client::Forward(const request::SyncMappings& /*request*/) { return mappings().SyncAll(); }

// ---- This process ----

Status Client::Forward(const request::Info& request) {
  if (request.info == nullptr) return kNullBuffer;
  ServedVolumeInfo now{};
  TRY(Send(request::ServedInfo{&now}));
  *request.info = now.figures;
  request.info->durability = at_mount_.durability.data();
  request.info->back_end = at_mount_.back_end.data();
  return {};
}

Status Client::Forward(const request::RefreshCredentials& /*request*/) {
  umask().Refresh();
  return channel_.RenewCredentials();
}

// It returns once the service has closed this client's descriptors.
Status Client::Forward(const request::Unmount& /*request*/) {
  const Status unmapped = mappings().UnmapAll();
  const Status closed = channel_.connected() ? Forward(request::CloseAll{}) : Status();
  return unmapped.ok() ? closed : unmapped;
}

// The service knows the groups, and a client's mappings are its own copies.
Status Client::Forward(const request::UseMount& /*request*/) { return {}; }

Status Client::Forward(const request::Graft& request) {
  SetGrafted(request.interrupted);
  channel_.AddOption(kGrafted);
  return {};
}

// The ticket's open files have the numbers that they have here.
Status Client::Forward(const request::HandOver& request) {
  Answer anchor = TRY(channel_.MakeAnchor());
  std::vector<int> fds(request.kept.begin(), request.kept.end());
  fds.insert(fds.end(), request.closing.begin(), request.closing.end());
  TRY(Send(request::FillAnchor{
      anchor.token, request.kept.size(), {fds.data(), fds.size() * sizeof(int)}}));
  *request.ticket = {anchor.passed.Release(), 0};
  return {};
}

Result<int> Client::Forward(const request::Inherit& request) {
  return Forward(request::TakeFile{TRY(TokenInAnchor(request.ticket.anchor)), request.number});
}

Status Client::Forward(const request::EndHandover& request) {
  const UniqueFd anchor(request.ticket.anchor);
  return Forward(request::TakeLocks{TRY(TokenInAnchor(anchor.get()))});
}

}  // namespace mssdfs::remote
