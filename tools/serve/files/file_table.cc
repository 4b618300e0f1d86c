#include "tools/serve/files/file_table.h"

#include <bit>
#include <cstring>

namespace mssdfs::service {

uint64_t FileTable::MostOpens(const Sizes& sizes) {
  return sizes.device_ram / 2 /
         (sizes.per_open + sizeof(FileRecord) + sizeof(FileQueue) + kPageBytes);
}

FileTable::~FileTable() {
  while (!pages_.empty() && opens_ == 0) EvictNextPage();
}

uint64_t FileTable::DeviceBytes() const {
  return pages_.size() * kPageBytes + in_device_ * sizeof(FileRecord) + opens_ * sizes_.per_open +
         queues_ * sizeof(FileQueue) + journal_bytes_;
}

bool FileTable::InHost(const FileRecord* record) const {
  return reinterpret_cast<uintptr_t>(record) - reinterpret_cast<uintptr_t>(host_.data()) <
         host_.bytes();
}

FileRecord* FileTable::TakeHostSlot() {
  const uint64_t slots = sizes_.host_cache / sizeof(FileRecord);
  if (slots == 0) return nullptr;
  while (in_host_ == slots) EvictNextPage();
  in_host_++;
  FileRecord* slot = free_host_slots_;
  if (slot == nullptr) return reinterpret_cast<FileRecord*>(host_.data()) + host_slots_touched_++;
  std::memcpy(&free_host_slots_, slot, sizeof(void*));
  return slot;
}

void FileTable::Free(FileRecord* record) {
  if (InHost(record)) {
    std::memcpy(record, &free_host_slots_, sizeof(void*));
    free_host_slots_ = record;
    in_host_--;
  } else {
    delete record;
    in_device_--;
  }
}

void FileTable::Drop(Pages::iterator page, uint32_t index) {
  Free(std::exchange(page->second.records[index], nullptr));
  if (--page->second.used == 0) pages_.erase(page);
}

// The volume has everything that a closed file's record has, so dropping one loses nothing.
void FileTable::EvictNextPage() {
  auto page = pages_.lower_bound(hand_);
  if (page == pages_.end()) page = pages_.begin();
  hand_ = page->first + 1;
  for (FileRecord*& record : page->second.records) {
    if (record == nullptr || record->opens != 0) continue;
    Free(std::exchange(record, nullptr));
    page->second.used--;
  }
  if (page->second.used == 0) pages_.erase(page);
}

// It ends, since what cannot be evicted is at most three quarters of the device RAM.
void FileTable::MakeRoom(uint64_t bytes) {
  while (DeviceBytes() + bytes > sizes_.device_ram) EvictNextPage();
}

FileRecord& FileTable::Open(uint32_t inode) {
  const std::lock_guard lock(mutex_);
  MakeRoom(sizes_.per_open + sizeof(FileRecord) + kPageBytes);
  Page& page = pages_[inode / kPageRecords];
  FileRecord*& record = page.records[inode % kPageRecords];
  if (record == nullptr) {
    record = new FileRecord{{}, FileRecord::kUnknown, nullptr, 0, 0};
    in_device_++;
    page.used++;
  } else if (InHost(record)) {
    Free(std::exchange(record, new FileRecord(*record)));
    in_device_++;
  }
  record->opens++;
  opens_++;
  return *record;
}

void FileTable::Close(uint32_t inode, FunctionRef<bool(FileRecord&)> describe) {
  const std::lock_guard lock(mutex_);
  const auto page = pages_.find(inode / kPageRecords);
  FileRecord*& record = page->second.records[inode % kPageRecords];
  opens_--;
  if (record->opens > 1) {
    record->opens--;
    return;
  }
  FreeQueue(*record);
  if (!describe(*record)) return Drop(page, inode % kPageRecords);
  // It still counts as open, so that making room in the host cannot evict it.
  FileRecord* slot = TakeHostSlot();
  record->opens = 0;
  if (slot != nullptr) Free(std::exchange(record, new (slot) FileRecord(*record)));
}

void FileTable::Forget(uint32_t inode) {
  const std::lock_guard lock(mutex_);
  const auto page = pages_.find(inode / kPageRecords);
  if (page == pages_.end()) return;
  const FileRecord* record = page->second.records[inode % kPageRecords];
  if (record != nullptr && record->opens == 0) Drop(page, inode % kPageRecords);
}

FileQueue& FileTable::MakeQueue(FileRecord& record) {
  const std::lock_guard lock(mutex_);
  const std::atomic_ref queue(record.queue);
  if (queue.load() == nullptr) {
    MakeRoom(sizeof(FileQueue));
    queue = new FileQueue;
    queues_++;
  }
  return *queue.load();
}

std::byte* FileTable::GrowJournal(FileRecord& record, FileQueue& queue, uint32_t bytes) {
  if (bytes > kLargestJournal) return nullptr;
  const uint32_t wanted = std::max(std::bit_ceil(bytes), record.journal_bytes);
  const uint32_t more = wanted - queue.journal_bytes_;
  const std::lock_guard lock(mutex_);
  if (journal_bytes_ + more > sizes_.device_ram / 4) return nullptr;
  MakeRoom(more);
  queue.journal_ = std::make_unique_for_overwrite<std::byte[]>(wanted);
  queue.journal_bytes_ = record.journal_bytes = wanted;
  journal_bytes_ += more;
  return queue.journal_.get();
}

void FileTable::FreeQueue(FileRecord& record) {
  const std::unique_ptr<FileQueue> queue(std::exchange(record.queue, nullptr));
  if (queue == nullptr) return;
  journal_bytes_ -= queue->journal_bytes_;
  queues_--;
}

void FileTable::Describe(ulibfs_service_info& info) {
  const std::lock_guard lock(mutex_);
  info.device_ram_bytes = sizes_.device_ram;
  info.device_ram_used = DeviceBytes();
  info.host_cache_bytes = sizes_.host_cache;
  info.host_cache_used = in_host_ * sizeof(FileRecord);
  info.files_in_device = in_device_;
  info.files_in_host = in_host_;
  info.queues = queues_;
}

}  // namespace mssdfs::service
