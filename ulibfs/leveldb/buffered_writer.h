#ifndef MSSDFS_ULIBFS_LEVELDB_BUFFERED_WRITER_H_
#define MSSDFS_ULIBFS_LEVELDB_BUFFERED_WRITER_H_

#include <leveldb/env.h>

#include <memory>
#include <string>
#include <ulibfs/ulibfs.hpp>

#include "ulibfs/leveldb/buffer_pool.h"

namespace mssdfs {

// Gathers appends into few writes. Each write is durable, so Sync only empties the buffer.
//
// Once a write has failed, every call returns that error. LevelDB goes on using a log whose write
// failed, as if the bytes were there, and at recovery drops the records that follow the gap.
class BufferedWriter final : public leveldb::WritableFile {
 public:
  struct Policy {
    // False for a table, which LevelDB flushes every 4 KiB but reads only after Sync or Close.
    bool write_at_flush = true;
    uint64_t expected_bytes = 0;
  };

  // Writes from `size`, the end of the file, onwards.
  BufferedWriter(ulibfs::File file, std::string path, uint64_t size, Policy policy,
                 BufferPool* pool);
  ~BufferedWriter() override;

  leveldb::Status Append(const leveldb::Slice& data) override;
  leveldb::Status Flush() override;
  leveldb::Status Sync() override;
  leveldb::Status Close() override;

 private:
  void ReserveRoom();
  void ReturnSurplus();
  leveldb::Status WriteBuffer();

  ulibfs::File file_;
  const std::string path_;
  const Policy policy_;
  BufferPool* const pool_;
  std::unique_ptr<BufferPool::Buffer> buffer_;  // Null once closed.
  size_t buffered_ = 0;
  uint64_t size_;          // Of the file, without what is buffered.
  leveldb::Status error_;  // Of the first write that failed.
};

}  // namespace mssdfs

#endif  // MSSDFS_ULIBFS_LEVELDB_BUFFERED_WRITER_H_
