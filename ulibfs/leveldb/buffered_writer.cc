#include "ulibfs/leveldb/buffered_writer.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "ulibfs/leveldb/last_error.h"

namespace mssdfs {

using leveldb::Status;

BufferedWriter::BufferedWriter(ulibfs::File file, std::string path, uint64_t size, Policy policy,
                               BufferPool* pool)
    : file_(std::move(file)),
      path_(std::move(path)),
      policy_(policy),
      pool_(pool),
      buffer_(pool->Take()),
      size_(size) {
  ReserveRoom();
}

// LevelDB deletes its logs and manifests without closing them.
BufferedWriter::~BufferedWriter() { Close(); }

// A file that grows unannounced moves through several partitions and reserves pages batch by batch.
// Both calls are hints: if one fails, the writes report whatever matters.
void BufferedWriter::ReserveRoom() {
  if (size_ >= policy_.expected_bytes) return;
  ulibfs_fallocate(file_.volume(), file_.fd(), FALLOC_FL_KEEP_SIZE, 0,
                   static_cast<off_t>(policy_.expected_bytes));
}

void BufferedWriter::ReturnSurplus() {
  if (size_ >= policy_.expected_bytes) return;
  ulibfs_ftruncate(file_.volume(), file_.fd(), static_cast<off_t>(size_));
}

Status BufferedWriter::Append(const leveldb::Slice& data) {
  if (!error_.ok()) return error_;
  if (!buffer_) return Status::IOError(path_, "the file is closed");
  for (leveldb::Slice rest = data; !rest.empty();) {
    // A table's pieces end at multiples of the buffer's size, so that whole units go to flash.
    const size_t piece =
        BufferPool::kBufferBytes - (policy_.write_at_flush ? 0 : size_ % BufferPool::kBufferBytes);
    const size_t bytes = std::min(rest.size(), piece - buffered_);
    std::memcpy(buffer_->bytes + buffered_, rest.data(), bytes);
    buffered_ += bytes;
    rest.remove_prefix(bytes);
    if (buffered_ < piece) break;
    if (Status status = WriteBuffer(); !status.ok()) return status;
  }
  return Status::OK();
}

Status BufferedWriter::Flush() { return policy_.write_at_flush ? WriteBuffer() : error_; }

Status BufferedWriter::Sync() { return WriteBuffer(); }

Status BufferedWriter::Close() {
  if (!buffer_) return error_;
  Status status = WriteBuffer();
  ReturnSurplus();
  file_ = ulibfs::File();
  pool_->Give(std::move(buffer_));
  return status;
}

// After a failure nothing is buffered again, so later calls only return the error.
Status BufferedWriter::WriteBuffer() {
  const size_t count = std::exchange(buffered_, 0);
  for (size_t done = 0; done < count;) {
    const ssize_t bytes = ulibfs_pwrite(file_.volume(), file_.fd(), buffer_->bytes + done,
                                        count - done, static_cast<off_t>(size_ + done));
    if (bytes < 0) {
      error_ = LastErrorStatus(path_);
      // With reuse_logs, LevelDB would append to half a record, and lose what follows it.
      ulibfs_ftruncate(file_.volume(), file_.fd(), static_cast<off_t>(size_));
      return error_;
    }
    done += bytes;
  }
  size_ += count;
  return error_;
}

}  // namespace mssdfs
