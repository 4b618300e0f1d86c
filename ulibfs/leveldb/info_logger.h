#ifndef MSSDFS_ULIBFS_LEVELDB_INFO_LOGGER_H_
#define MSSDFS_ULIBFS_LEVELDB_INFO_LOGGER_H_

#include <leveldb/env.h>

#include <cstdarg>
#include <ulibfs/ulibfs.hpp>
#include <utility>

namespace mssdfs {

// LevelDB's LOG file: a line for each message, with the time in UTC and the thread's id.
class InfoLogger final : public leveldb::Logger {
 public:
  // `file` is open with O_APPEND, which keeps the lines of different threads whole.
  explicit InfoLogger(ulibfs::File file) : file_(std::move(file)) {}

  void Logv(const char* format, std::va_list arguments) override;

 private:
  const ulibfs::File file_;
};

}  // namespace mssdfs

#endif  // MSSDFS_ULIBFS_LEVELDB_INFO_LOGGER_H_
