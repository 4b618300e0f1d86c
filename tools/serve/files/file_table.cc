#include "tools/serve/files/file_table.h"

#include <sched.h>

#include <bit>

namespace mssdfs::service {

uint64_t FileTable::MostOpens(const Sizes& sizes) {
  return sizes.device_ram / 2 /
         (sizes.per_open + sizeof(FileRecord) + sizeof(FileQueue) + kPageBytes);
}

FileTable::FileTable(const Sizes& sizes, Mapping host, uint32_t cpus)
    : sizes_(sizes),
      ram_(sizes.device_ram, cpus),
      journals_(sizes.device_ram / 4, cpus),
      host_(std::move(host), sizes.host_cache, sizeof(FileRecord), cpus),
      hands_(cpus) {}

FileTable::~FileTable() {
  for (Shard& shard : shards_) {
    for (size_t left = shard.pages.size(); left > 0; left--) EvictNextPage(shard);
  }
}

void FileTable::Free(Shard& shard, FileRecord* record) {
  if (host_.Contains(record)) {
    host_.Return(record);
    shard.in_host--;
  } else {
    delete record;
    ram_.Return(sizeof(FileRecord));
    shard.in_device--;
  }
}

void FileTable::EraseIfEmpty(Shard& shard, Pages::iterator page) {
  if (page->second.used != 0) return;
  shard.pages.erase(page);
  ram_.Return(kPageBytes);
}

void FileTable::Drop(Shard& shard, Pages::iterator page, uint32_t inode) {
  Free(shard, std::exchange(page->second.records[inode % kPageRecords], nullptr));
  page->second.used--;
  EraseIfEmpty(shard, page);
}

// The volume has everything that a closed file's record has, so dropping one loses nothing.
bool FileTable::EvictNextPage(Shard& shard) {
  const std::lock_guard lock(shard.mutex);
  if (shard.pages.empty()) return false;
  auto page = shard.pages.lower_bound(shard.hand);
  if (page == shard.pages.end()) page = shard.pages.begin();
  shard.hand = page->first + 1;
  const uint32_t before = page->second.used;
  for (FileRecord*& record : page->second.records) {
    if (record == nullptr || record->opens != 0) continue;
    Free(shard, std::exchange(record, nullptr));
    page->second.used--;
  }
  const bool freed = page->second.used != before;
  EraseIfEmpty(shard, page);
  return freed;
}

void FileTable::Evict() {
  uint32_t& hand = hands_.mine();
  for (uint32_t tried = 0; tried < kShards; tried++) {
    hand = (hand + 1) % kShards;
    if (EvictNextPage(shards_[hand])) return;
  }
  // Another CPU may be about to give back what is missing.
  sched_yield();
}

// It ends, since open files and journals take at most three quarters of the device RAM, and the
// CPUs' credits an eighth.
void FileTable::WithRoom(uint32_t inode, FunctionRef<bool(Shard&)> attempt) {
  for (Shard& shard = ShardOf(inode);; Evict()) {
    const std::lock_guard lock(shard.mutex);
    if (attempt(shard)) return;
  }
}

FileRecord& FileTable::Open(uint32_t inode) {
  FileRecord* opened = nullptr;
  WithRoom(inode, [&](Shard& shard) {
    auto page = shard.pages.find(inode / kPageRecords);
    const bool paged = page != shard.pages.end();
    FileRecord* const found = paged ? page->second.records[inode % kPageRecords] : nullptr;
    const bool in_device = found != nullptr && !host_.Contains(found);
    if (!ram_.TakeUnreserved(sizes_.per_open + (paged ? 0 : kPageBytes) +
                             (in_device ? 0 : sizeof(FileRecord)))) {
      return false;
    }
    if (!paged) page = shard.pages.try_emplace(inode / kPageRecords).first;
    if (found == nullptr) {
      opened = new FileRecord{{}, FileRecord::kUnknown, nullptr, 0, 0};
      page->second.used++;
    } else if (!in_device) {
      opened = new FileRecord(*found);
      Free(shard, found);
    } else {
      opened = found;
    }
    page->second.records[inode % kPageRecords] = opened;
    if (!in_device) shard.in_device++;
    opened->opens++;
    shard.opens++;
    return true;
  });
  return *opened;
}

void FileTable::Close(uint32_t inode, FunctionRef<bool(FileRecord&)> describe) {
  WithRoom(inode, [&](Shard& shard) {
    const auto page = shard.pages.find(inode / kPageRecords);
    FileRecord*& record = page->second.records[inode % kPageRecords];
    const bool last = record->opens == 1;
    const bool kept = !last || describe(*record);
    void* slot = nullptr;
    if (last && kept && host_.count() != 0) {
      slot = host_.Take();
      if (slot == nullptr) return false;
    }
    record->opens--;
    shard.opens--;
    if (last) FreeQueue(shard, *record);
    if (!kept) Drop(shard, page, inode);
    if (slot != nullptr) {
      Free(shard, std::exchange(record, new (slot) FileRecord(*record)));
      shard.in_host++;
    }
    return true;
  });
  ram_.Return(sizes_.per_open);
}

void FileTable::Forget(uint32_t inode) {
  Shard& shard = ShardOf(inode);
  const std::lock_guard lock(shard.mutex);
  const auto page = shard.pages.find(inode / kPageRecords);
  if (page == shard.pages.end()) return;
  const FileRecord* record = page->second.records[inode % kPageRecords];
  if (record != nullptr && record->opens == 0) Drop(shard, page, inode);
}

FileQueue& FileTable::MakeQueue(uint32_t inode, FileRecord& record) {
  const std::atomic_ref queue(record.queue);
  WithRoom(inode, [&](Shard& shard) {
    if (queue.load() != nullptr) return true;
    if (!ram_.TakeUnreserved(sizeof(FileQueue))) return false;
    queue = new FileQueue;
    shard.queues++;
    return true;
  });
  return *queue.load();
}

std::byte* FileTable::GrowJournal(uint32_t inode, FileRecord& record, FileQueue& queue,
                                  uint32_t bytes) {
  if (bytes > kLargestJournal) return nullptr;
  const uint32_t wanted = std::max(std::bit_ceil(bytes), record.journal_bytes);
  const uint32_t more = wanted - queue.journal_bytes_;
  auto journal = std::make_unique_for_overwrite<std::byte[]>(wanted);
  if (!journals_.TakeUnreserved(more)) return nullptr;
  WithRoom(inode, [&](Shard& shard) {
    if (!ram_.TakeUnreserved(more)) return false;
    shard.journal_bytes += more;
    return true;
  });
  queue.journal_ = std::move(journal);
  queue.journal_bytes_ = record.journal_bytes = wanted;
  return queue.journal_.get();
}

void FileTable::FreeQueue(Shard& shard, FileRecord& record) {
  const std::unique_ptr<FileQueue> queue(std::exchange(record.queue, nullptr));
  if (queue == nullptr) return;
  ram_.Return(sizeof(FileQueue) + queue->journal_bytes_);
  journals_.Return(queue->journal_bytes_);
  shard.journal_bytes -= queue->journal_bytes_;
  shard.queues--;
}

void FileTable::Describe(ulibfs_service_info& info) {
  info.device_ram_bytes = sizes_.device_ram;
  info.host_cache_bytes = sizes_.host_cache;
  info.device_ram_used = info.files_in_device = info.files_in_host = info.queues = 0;
  for (Shard& shard : shards_) {
    const std::lock_guard lock(shard.mutex);
    info.device_ram_used += shard.pages.size() * kPageBytes + shard.in_device * sizeof(FileRecord) +
                            shard.opens * sizes_.per_open + shard.queues * sizeof(FileQueue) +
                            shard.journal_bytes;
    info.files_in_device += shard.in_device;
    info.files_in_host += shard.in_host;
    info.queues += shard.queues;
  }
  info.host_cache_used = info.files_in_host * sizeof(FileRecord);
}

}  // namespace mssdfs::service
