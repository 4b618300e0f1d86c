// The service's structures for each file, and where they are kept: in device RAM or in the host.
#ifndef MSSDFS_TOOLS_SERVE_FILES_FILE_TABLE_H_
#define MSSDFS_TOOLS_SERVE_FILES_FILE_TABLE_H_

#include <sys/stat.h>

#include <array>
#include <atomic>
#include <map>
#include <memory>
#include <mutex>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs::service {

// Puts the commands on one file in order, whichever client and device CPU they come from. A command
// keeps its place with a number, so that its CPU can serve other files meanwhile.
class FileQueue {
 public:
  uint32_t Join() { return joined_.fetch_add(1, std::memory_order_relaxed); }
  bool IsTurnOf(uint32_t place) const { return done_.load(std::memory_order_acquire) == place; }
  void Leave(uint32_t place) { done_.store(place + 1, std::memory_order_release); }
  // For the command whose turn it is.
  void CountWrite() { writes_++; }
  uint32_t writes() const { return writes_; }

 private:
  friend class FileTable;

  std::atomic<uint32_t> joined_{0};
  std::atomic<uint32_t> done_{0};
  // Holds the write whose turn it is.
  std::unique_ptr<std::byte[]> journal_;
  uint32_t journal_bytes_ = 0;
  uint32_t writes_ = 0;
};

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
  FileTable(const Sizes& sizes, Mapping host) : sizes_(sizes), host_(std::move(host)) {}
  FileTable(const FileTable&) = delete;
  ~FileTable();

  // Brings the file's record into the device, where it stays until the last Close.
  FileRecord& Open(uint32_t inode);
  // The last calls describe(record), which returns whether the file still has a name.
  void Close(uint32_t inode, FunctionRef<bool(FileRecord&)> describe);
  // Of a file that has lost its last name.
  void Forget(uint32_t inode);

  FileQueue& QueueOf(FileRecord& record) {
    FileQueue* queue = std::atomic_ref(record.queue).load(std::memory_order_acquire);
    return queue != nullptr ? *queue : MakeQueue(record);
  }
  // For the head of the queue. Null if the write is too large, or device RAM is short.
  std::byte* JournalFor(FileRecord& record, FileQueue& queue, uint32_t bytes) {
    return bytes <= queue.journal_bytes_ ? queue.journal_.get() : GrowJournal(record, queue, bytes);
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

  FileQueue& MakeQueue(FileRecord& record);
  std::byte* GrowJournal(FileRecord& record, FileQueue& queue, uint32_t bytes);
  void FreeQueue(FileRecord& record);

  bool InHost(const FileRecord* record) const;
  FileRecord* TakeHostSlot();
  void Free(FileRecord* record);
  void Drop(Pages::iterator page, uint32_t index);
  void EvictNextPage();
  void MakeRoom(uint64_t bytes);
  uint64_t DeviceBytes() const;

  const Sizes sizes_;
  const Mapping host_;
  std::mutex mutex_;  // guards the rest, and each record's `opens`; taken before the engine's locks
  Pages pages_;
  uint32_t hand_ = 0;  // the page to evict from next
  uint64_t opens_ = 0;
  uint64_t in_device_ = 0;
  uint64_t in_host_ = 0;
  uint64_t queues_ = 0;
  uint64_t journal_bytes_ = 0;
  uint64_t host_slots_touched_ = 0;
  FileRecord* free_host_slots_ = nullptr;  // each begins with the next one's address
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_FILE_TABLE_H_
