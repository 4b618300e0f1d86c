#ifndef ULIBFS_REMOTE_CLIENT_H_
#define ULIBFS_REMOTE_CLIENT_H_

#include "ulibfs/remote/copy_pager.h"
#include "ulibfs/volume/mount_options.h"

namespace mssdfs::remote {

// The Volume that a service holds. Most requests are sent as they are.
class Client final : public Volume {
 public:
  static Result<std::unique_ptr<Client>> Connect(const char* socket, const MountOptions& options);
  ~Client() override { StopWatchingProcess(); }

  uint64_t LargestWrite() const override { return kBulkBytes; }
  Result<uint32_t> CountLockReleases() override;
  Result<bool> AwaitLockRelease(uint32_t seen) override;

 private:
  explicit Client(Address address) : Volume(pager_), channel_(std::move(address), umask()) {}

  // Each postpones cancellation, and calls Forward.
#define REQUEST(name, result, ...) Result<result> Do(const request::name& request) override;
#define LOCAL_REQUEST REQUEST
#include "ulibfs/volume/requests.def"

  template <typename Request>
  ResultOf<Request> Forward(const Request& request);
  // Those that take more than sending.
  Result<uint64_t> Forward(const request::Read& request);
  Result<uint64_t> Forward(const request::Write& request);
  Status Forward(const request::SetXattr& request);
  Status Forward(const request::SwapRange& request);
  Status Forward(const request::CloneRange& request);
  Status Forward(const request::Close& request);
  Result<int> Forward(const request::DuplicateOnto& request);
  Status Forward(const request::LockRange& request) {
    return ForwardLock(request, request.on_conflict);
  }
  Status Forward(const request::LockWhole& request) {
    return ForwardLock(request, request.on_conflict);
  }
  Status Forward(const request::TestRange& request) {
    return ForwardLock(request, OnConflict::kFail);
  }
#define LOCAL_REQUEST(name, result, ...) Result<result> Forward(const request::name& request);
#include "ulibfs/volume/requests.def"

  template <typename Request>
  Status ForwardLock(const Request& request, OnConflict on_conflict);
  // Sends it, and lets the mapped copies follow.
  template <typename Request>
  Result<Reply> Send(const Request& request);

  void PrepareFork() override { channel_.PrepareFork(); }
  bool FinishFork(ForkSide side) override;
  Status ResumeInChild() override;

  Channel channel_;
  CopyPager pager_{channel_, mappings()};
  ServedVolumeInfo at_mount_{};  // ulibfs_info points to its texts
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_CLIENT_H_
