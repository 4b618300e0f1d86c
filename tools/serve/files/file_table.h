// The service's structures for each file, and where they are kept: in device RAM or in the host.
#ifndef MSSDFS_TOOLS_SERVE_FILES_FILE_TABLE_H_
#define MSSDFS_TOOLS_SERVE_FILES_FILE_TABLE_H_

#include <sys/stat.h>

#include <array>
#include <atomic>
#include <map>
#include <mutex>

#include "tools/serve/files/file_queue.h"
#include "tools/serve/files/host_slots.h"
#include "tools/serve/per_cpu/quota.h"
#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs::service {

// The part of an inode that moves. While the file is open, it belongs to the head of its queue.
struct FileRecord {
  static constexpr uint64_t kUnknown = UINT64_MAX;
  static constexpr uint64_t kBeingRead = UINT64_MAX - 1;

  struct stat status;
  // The StatusVersion at which `status` was true. Whoever has the file open may store kUnknown.
  uint64_t status_version;
  FileQueue* queue;  // from first use to last close
  uint32_t opens;
  uint32_t journal_bytes;  // how large a journal it needed last
};

// It is in shards by inode number, so that opens and closes of different threads' files seldom
// meet.
class FileTable {
 public:
  struct Sizes {
    uint64_t device_ram;
    uint64_t host_cache;  // 0 turns reverse caching off
    uint64_t per_open;    // what others keep in device RAM for each open
  };

  static constexpr uint32_t kLargestJournal = 16 * kKiB;

  // Open files may take half of the device RAM, and their journals a quarter. Closed ones give way.
  static uint64_t MostOpens(const Sizes& sizes);

  // `host` holds the host cache.
  FileTable(const Sizes& sizes, Mapping host, uint32_t cpus);
  FileTable(const FileTable&) = delete;
  ~FileTable();

  // Brings the file's record into the device, where it stays until the last Close.
  FileRecord& Open(uint32_t inode);
  // The last calls describe(record), which returns whether the file still has a name.
  void Close(uint32_t inode, FunctionRef<bool(FileRecord&)> describe);
  // Of a file that has lost its last name.
  void Forget(uint32_t inode);

  FileQueue& QueueOf(uint32_t inode, FileRecord& record) {
    FileQueue* queue = std::atomic_ref(record.queue).load(std::memory_order_acquire);
    return queue != nullptr ? *queue : MakeQueue(inode, record);
  }
  // For the head of the queue. Null if the write is too large, or device RAM is short.
  std::byte* JournalFor(uint32_t inode, FileRecord& record, FileQueue& queue, uint32_t bytes) {
    return bytes <= queue.journal_bytes_ ? queue.journal_.get()
                                         : GrowJournal(inode, record, queue, bytes);
  }

  void Describe(ulibfs_service_info& info);

 private:
  // The part of an inode that a lookup needs, which stays in the device: where the rest is.
  struct Page {
    std::array<FileRecord*, 64> records{};
    uint32_t used = 0;
  };
  using Pages = std::map<uint32_t, Page>;

  static constexpr uint32_t kPageRecords = std::tuple_size_v<decltype(Page::records)>;
  static constexpr uint64_t kPageBytes = sizeof(Pages::value_type) + 4 * sizeof(void*);

  // A prime, since threads' inode numbers tend to differ by powers of two.
  static constexpr uint32_t kShards = 251;

  struct alignas(kLineBytes) Shard {
    // It guards the rest, and each record's `opens`. It is taken before the engine's locks, and
    // never with another shard's.
    std::mutex mutex;
    Pages pages;
    uint32_t hand = 0;  // the page to evict from next
    uint32_t opens = 0;
    uint32_t in_device = 0;
    uint32_t in_host = 0;
    uint32_t queues = 0;
    uint64_t journal_bytes = 0;
  };

  Shard& ShardOf(uint32_t inode) { return shards_[inode / kPageRecords % kShards]; }
  FileQueue& MakeQueue(uint32_t inode, FileRecord& record);
  std::byte* GrowJournal(uint32_t inode, FileRecord& record, FileQueue& queue, uint32_t bytes);

  // Calls attempt(shard) under the shard's lock. For as long as that returns false, for want of
  // memory, it evicts closed files and calls it again.
  void WithRoom(uint32_t inode, FunctionRef<bool(Shard&)> attempt);
  void Evict();
  // Returns whether it freed anything.
  bool EvictNextPage(Shard& shard);

  // These require the shard's lock.
  void FreeQueue(Shard& shard, FileRecord& record);
  void Free(Shard& shard, FileRecord* record);
  void Drop(Shard& shard, Pages::iterator page, uint32_t inode);
  void EraseIfEmpty(Shard& shard, Pages::iterator page);

  const Sizes sizes_;
  Quota ram_;
  Quota journals_;  // their part of the RAM
  HostSlots host_;
  PerCpu<uint32_t> hands_;  // the shard that each CPU evicted from last
  std::array<Shard, kShards> shards_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_FILE_TABLE_H_
