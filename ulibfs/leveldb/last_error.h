#ifndef MSSDFS_ULIBFS_LEVELDB_LAST_ERROR_H_
#define MSSDFS_ULIBFS_LEVELDB_LAST_ERROR_H_

#include <leveldb/status.h>
#include <ulibfs/ulibfs.h>

#include <cerrno>
#include <string>

namespace mssdfs {

// The failure of this thread's last ulibfs call. LevelDB expects NotFound for a missing file.
inline leveldb::Status LastErrorStatus(const std::string& path) {
  if (errno == ENOENT) return leveldb::Status::NotFound(path, ulibfs_last_error());
  return leveldb::Status::IOError(path, ulibfs_last_error());
}

inline leveldb::Status StatusOfCall(int64_t result, const std::string& path) {
  return result < 0 ? LastErrorStatus(path) : leveldb::Status::OK();
}

}  // namespace mssdfs

#endif  // MSSDFS_ULIBFS_LEVELDB_LAST_ERROR_H_
