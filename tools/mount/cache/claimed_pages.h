#ifndef MSSDFS_TOOLS_MOUNT_CACHE_CLAIMED_PAGES_H_
#define MSSDFS_TOOLS_MOUNT_CACHE_CLAIMED_PAGES_H_

#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <thread>

#include "tools/mount/cache/name_cache.h"
#include "tools/mount/cache/pages.h"
#include "tools/mount/callers.h"
#include "tools/mount/newer_protocol.h"

namespace mssdfs::fuse {

// For a mount of the volume itself. While a file is open the server has a claim on it, and every
// other client tells the server of its changes before its call returns. Pages outlive the claim
// only while the server is the only client.
//
// The kernel does not tell a server of mmap, but refuses it for a direct file. So a file that
// cannot be claimed is direct.
class ClaimedPages final : public Pages {
 public:
  struct Parts {
    Callers& callers;
    Nodes& nodes;
    NameCache& names;
    const NewerProtocol& protocol;
    std::function<void()> catch_up;  // see MountCommand
  };

  explicit ClaimedPages(Parts parts)
      : parts_(std::move(parts)), engine_(*parts_.callers.engine()) {}

  void Start(fuse_session* session) override;
  void Stop() override;
  bool Tick() override;

  void Open(OpenNode& file) override;
  void Close(OpenNode& file) override;
  Status Claim(OpenNode& file, CacheClaim::Level level) override;
  Status Fill(OpenNode& file, const fuse_file_info& notes) override;
  Status Write(OpenNode& file, const Transfer& transfer) override;
  void BeforeRead(fuse_ino_t /*id*/, struct stat& /*now*/) override {}

 private:
  // What the kernel may have from before a claim.
  enum class Past { kKnown, kOldSize, kOldPages };

  Result<Past> Register(OpenNode& file, CacheClaim::Level level);
  Result<uint64_t> WriteBack(OpenNode& file, const Transfer& transfer);
  Result<uint64_t> WriteThrough(OpenNode& file, const Transfer& transfer);
  Result<uint64_t> WritePast(OpenNode& file, const Transfer& transfer);
  Result<uint64_t> SizeOf(fuse_ino_t id);
  uint64_t ExchangeKnownSize(fuse_ino_t id, uint64_t size);

  // These wait for the kernel, which may need another thread to serve a request first.
  void Drop(fuse_ino_t id, Interval bytes);
  void TellSize(fuse_ino_t id, uint64_t size, char last_byte);
  void TellSizeAfter(fuse_ino_t id, Interval changed);
  void Obey(const MountCommand& command);

  const Parts parts_;
  Engine& engine_;
  fuse_session* session_ = nullptr;
  std::array<std::mutex, 61> first_claims_;  // held by id, until old pages have been dropped
  std::mutex write_back_;
  std::mutex role_;  // guards the next two
  uint64_t claims_ = 0;
  bool has_role_ = false;
  std::jthread thread_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_CACHE_CLAIMED_PAGES_H_
