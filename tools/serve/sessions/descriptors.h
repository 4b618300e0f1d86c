#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_DESCRIPTORS_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_DESCRIPTORS_H_

#include <array>
#include <memory>
#include <mutex>
#include <vector>

#include "tools/serve/files/served_file.h"
#include "ulibfs/base/number_set.h"
#include "ulibfs/remote/protocol.h"

namespace mssdfs::service {

// One client's descriptors, from `base` on. No number that a client gives reaches the engine.
// The caller holds its session's lock, except where a method says otherwise.
class DescriptorTable {
 public:
  struct Entry {
    std::shared_ptr<ServedFile> file;
    int flags = 0;  // or FD_CLOEXEC
  };

  explicit DescriptorTable(int base) : base_(base) {}

  bool InRange(int fd) const { return fd >= base_ && fd - base_ < remote::kMaxDescriptors; }
  // Null if it is not open. Only its flags may be changed.
  Entry* Find(int fd) {
    if (!InRange(fd)) return nullptr;
    std::vector<Entry>& entries = ShardOf(fd).entries;
    const size_t index = IndexOf(fd);
    return index < entries.size() && entries[index].file != nullptr ? &entries[index] : nullptr;
  }
  // This needs no lock, so a client's threads do not meet unless they use the same descriptor.
  std::shared_ptr<ServedFile> FileOf(int fd) {
    if (!InRange(fd)) return nullptr;
    const std::lock_guard lock(ShardOf(fd).mutex);
    const Entry* entry = Find(fd);
    return entry != nullptr ? entry->file : nullptr;
  }

  // This needs no lock either.
  bool may_be_full() const { return last_was_used_.load(std::memory_order_relaxed); }
  Result<int> LowestFree(int from) const {
    const int fd = base_ + used_.LowestAbsent(std::max(from - base_, Descriptors::kFirst));
    if (InRange(fd)) return fd;
    return ErrorOf(EMFILE, "the service allows a process {} descriptors", remote::kMaxDescriptors);
  }

  // `fd` is InRange. Returns the file that was there.
  std::shared_ptr<ServedFile> Replace(int fd, Entry entry) {
    used_.Assign(fd - base_, entry.file != nullptr);
    if (!InRange(fd + 1)) last_was_used_ = true;
    Shard& shard = ShardOf(fd);
    const std::lock_guard lock(shard.mutex);
    if (IndexOf(fd) >= shard.entries.size()) shard.entries.resize(IndexOf(fd) + 1);
    return std::exchange(shard.entries[IndexOf(fd)], std::move(entry)).file;
  }

  // For both of these, `other` is a table of the same base that no other thread can reach.
  void CopyTo(DescriptorTable& other) const {
    other.used_ = used_;
    other.last_was_used_ = may_be_full();
    for (int i = 0; i < kShards; i++) other.shards_[i].entries = shards_[i].entries;
  }
  void Swap(DescriptorTable& other) {
    std::swap(used_, other.used_);
    other.last_was_used_ = last_was_used_.exchange(other.may_be_full());
    for (int i = 0; i < kShards; i++) {
      const std::lock_guard lock(shards_[i].mutex);
      shards_[i].entries.swap(other.shards_[i].entries);
    }
  }

 private:
  static constexpr int kShards = 64;

  struct alignas(kLineBytes) Shard {
    std::mutex mutex;  // is held too when an entry's file changes; nothing is taken under it
    std::vector<Entry> entries;
  };

  Shard& ShardOf(int fd) { return shards_[(fd - base_) % kShards]; }
  size_t IndexOf(int fd) const { return (fd - base_) / kShards; }

  const int base_;
  std::atomic<bool> last_was_used_{false};
  std::array<Shard, kShards> shards_;
  NumberSet<remote::kMaxDescriptors> used_;
};

struct DescriptorSets {
  DescriptorTable& For(int fd) { return fd >= remote::kFirstHold ? holds : plain; }
  void CopyTo(DescriptorSets& other) const {
    plain.CopyTo(other.plain);
    holds.CopyTo(other.holds);
  }
  void Swap(DescriptorSets& other) {
    plain.Swap(other.plain);
    holds.Swap(other.holds);
  }

  DescriptorTable plain{0};
  DescriptorTable holds{remote::kFirstHold};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_DESCRIPTORS_H_
