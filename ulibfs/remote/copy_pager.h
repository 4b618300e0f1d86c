#ifndef ULIBFS_REMOTE_COPY_PAGER_H_
#define ULIBFS_REMOTE_COPY_PAGER_H_

#include <map>

#include "ulibfs/remote/file_copy.h"

namespace mssdfs::remote {

// A client's pager. It cannot be shown the memory zone, so a shared mapping shows this process's
// FileCopy of the file, and a private one is ordinary memory from the start.
class CopyPager final : public Pager {
 public:
  CopyPager(Channel& channel, Mappings& mappings) : channel_(channel), mappings_(mappings) {}

  // Whether there are copies. If so, the rest keep them in step with this process's own requests.
  // They take the mappings' lock, but seldom for a file that has no copy.
  bool any() const { return copied_.load(std::memory_order_acquire) != 0; }

  // Returns the descriptor's inode, or 0 if it has none.
  Result<uint32_t> WriteBackStores(int fd);
  // For a process that has asked for a lock on the file.
  Status RefreshForLock(uint32_t inode);

  // After a request that has succeeded.
  template <typename Request>
  Status Follow([[maybe_unused]] const Request& request, [[maybe_unused]] const Reply& reply) {
    constexpr Opcode kOp = Request::kOp;
    if constexpr (kOp == Opcode::kOpen || kOp == Opcode::kReopen || kOp == Opcode::kOpenById)
      return Opened(request.flags, reply);
    if constexpr (kOp == Opcode::kRead || kOp == Opcode::kStartLongRead)
      return AddStores(request.buffer, reply);
    return {};
  }
  Status Follow(const request::Write& request, const Reply& reply);
  Status Follow(const request::Sync& request, const Reply& reply);
  Status Follow(const request::Resize& request, const Reply& reply);
  Status Follow(const request::Truncate& request, const Reply& reply);
  Status Follow(const request::Allocate& request, const Reply& reply);
  Status Follow(const request::SwapRange& request, const Reply& reply);
  Status Follow(const request::CloneRange& /*request*/, const Reply& reply) {
    return Follow(request::SwapRange{}, reply);
  }

 private:
  using Visit = FunctionRef<Status(FileCopy&, Interval)>;

  Result<OpenFile> Describe(int fd) override;
  Status Hold(FileMapping& entry, int fd, uint64_t shown) override;
  Status Show(const FileMapping& entry) override;
  Status AllowStores(FileMapping& entry) override;
  Result<PrivateCopy> Copy(const FileMapping& entry, int fd, const MappingTable& mapped) override;
  Status Sync(const FileMapping& entry, int flags) override;
  Status SyncEnding(const FileMapping& entry) override;
  Status PunchHole(const FileMapping& entry) override;
  Status Release(std::span<const FileMapping> ended, const MappingTable& left) override;

  // A prime, since threads' inode numbers tend to differ by powers of two.
  static uint64_t BitOf(uint32_t inode) { return uint64_t{1} << inode % 61; }
  bool MayHaveCopy(uint32_t inode) const { return (copied_.load() & BitOf(inode)) != 0; }

  // Call visit(copy, part) for each part of the file's bytes that is mapped. The second needs the
  // mappings' lock.
  Status ForMapped(uint32_t inode, Interval bytes, Visit visit);
  Status ForMapped(const MappingTable& table, InodeNumber inode, Interval bytes, Visit visit);
  Status Opened(int flags, const Reply& reply);
  Status AddStores(OutBuffer read, const Reply& reply);
  Status NoteOwnChange(const Reply& reply);
  Status Clear(uint32_t inode, Interval bytes);

  Channel& channel_;
  Mappings& mappings_;
  std::map<InodeNumber, std::unique_ptr<FileCopy>> copies_;  // under the mappings' lock
  std::atomic<uint64_t> copied_{0};                          // has the bit of each of those
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_COPY_PAGER_H_
