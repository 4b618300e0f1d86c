#ifndef MSSDFS_ULIBFS_LEVELDB_READERS_H_
#define MSSDFS_ULIBFS_LEVELDB_READERS_H_

#include <leveldb/env.h>

#include <string>
#include <ulibfs/ulibfs.hpp>
#include <utility>

#include "ulibfs/leveldb/last_error.h"

namespace mssdfs {

class SequentialReader final : public leveldb::SequentialFile {
 public:
  SequentialReader(ulibfs::File file, std::string path)
      : file_(std::move(file)), path_(std::move(path)) {}

  leveldb::Status Read(size_t count, leveldb::Slice* result, char* scratch) override {
    const ssize_t bytes = ulibfs_read(file_.volume(), file_.fd(), scratch, count);
    *result = leveldb::Slice(scratch, bytes < 0 ? 0 : bytes);
    return StatusOfCall(bytes, path_);
  }

  leveldb::Status Skip(uint64_t count) override {
    return StatusOfCall(
        ulibfs_lseek(file_.volume(), file_.fd(), static_cast<off_t>(count), SEEK_CUR), path_);
  }

 private:
  const ulibfs::File file_;
  const std::string path_;
};

// Returns pointers into the memory zone where it can. LevelDB keeps them while the file is open,
// which is safe because it never changes a finished table.
class ViewReader final : public leveldb::RandomAccessFile {
 public:
  ViewReader(ulibfs::File file, std::string path)
      : file_(std::move(file)), path_(std::move(path)) {}

  leveldb::Status Read(uint64_t offset, size_t count, leveldb::Slice* result,
                       char* scratch) const override {
    const void* data = scratch;
    const ssize_t bytes = ulibfs_pread_view(file_.volume(), file_.fd(), scratch, count,
                                            static_cast<off_t>(offset), &data);
    *result = leveldb::Slice(static_cast<const char*>(data), bytes < 0 ? 0 : bytes);
    return StatusOfCall(bytes, path_);
  }

 private:
  const ulibfs::File file_;
  const std::string path_;
};

}  // namespace mssdfs

#endif  // MSSDFS_ULIBFS_LEVELDB_READERS_H_
