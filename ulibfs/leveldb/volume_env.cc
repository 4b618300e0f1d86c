#include <ulibfs/leveldb.h>

#include <string>
#include <string_view>
#include <ulibfs/ulibfs.hpp>
#include <utility>
#include <vector>

#include "ulibfs/leveldb/buffer_pool.h"
#include "ulibfs/leveldb/buffered_writer.h"
#include "ulibfs/leveldb/info_logger.h"
#include "ulibfs/leveldb/last_error.h"
#include "ulibfs/leveldb/readers.h"

namespace mssdfs {
namespace {

using leveldb::Status;

constexpr mode_t kFileMode = 0644;
constexpr mode_t kDirectoryMode = 0755;

// LevelDB writes a record of a log or manifest in fragments, all but the last of which end a block.
// If a failure or a kill came between two, the next record to be appended would read as corruption.
// Where it may not append, LevelDB starts a new file.
bool MayEndWithinARecord(std::string_view path, uint64_t size) {
  constexpr uint64_t kLogBlockBytes = 32 << 10;
  const std::string_view name = path.substr(path.rfind('/') + 1);
  const size_t digits = name.find_first_not_of("0123456789");
  const bool is_log = name.ends_with(".log") && digits != 0 && name.substr(digits) == ".log";
  return (is_log || name.starts_with("MANIFEST-")) && size != 0 && size % kLogBlockBytes == 0;
}

// Closing the file releases the lock.
struct HeldLock final : leveldb::FileLock {
  explicit HeldLock(ulibfs::File locked) : file(std::move(locked)) {}
  ulibfs::File file;
};

// Derives from Env, not EnvWrapper, so that no file call can fall through to the host's files.
class VolumeEnv final : public leveldb::Env {
 public:
  VolumeEnv(ulibfs_volume* volume, const ulibfs::LevelDbEnvOptions& options)
      : volume_(volume), options_(options), base_(options.base ? options.base : Default()) {}

  Status NewSequentialFile(const std::string& path, leveldb::SequentialFile** result) override {
    ulibfs::File file;
    Status status = Open(path, O_RDONLY, &file);
    *result = status.ok() ? new SequentialReader(std::move(file), path) : nullptr;
    return status;
  }

  Status NewRandomAccessFile(const std::string& path, leveldb::RandomAccessFile** result) override {
    ulibfs::File file;
    Status status = Open(path, O_RDONLY, &file);
    *result = status.ok() ? new ViewReader(std::move(file), path) : nullptr;
    return status;
  }

  Status NewWritableFile(const std::string& path, leveldb::WritableFile** result) override {
    return NewWriter(path, O_TRUNC, result);
  }

  Status NewAppendableFile(const std::string& path, leveldb::WritableFile** result) override {
    if (uint64_t size = 0; GetFileSize(path, &size).ok() && MayEndWithinARecord(path, size)) {
      *result = nullptr;
      return Status::NotSupported(path, "its last record may be incomplete");
    }
    return NewWriter(path, 0, result);
  }

  Status NewLogger(const std::string& path, leveldb::Logger** result) override {
    ulibfs::File file;
    Status status = Open(path, O_WRONLY | O_CREAT | O_APPEND, &file);
    *result = status.ok() ? new InfoLogger(std::move(file)) : nullptr;
    return status;
  }

  bool FileExists(const std::string& path) override {
    return ulibfs_access(volume_, path.c_str(), F_OK) == 0;
  }

  Status GetChildren(const std::string& path, std::vector<std::string>* names) override {
    names->clear();
    DIR* stream = ulibfs_opendir(volume_, path.c_str());
    if (stream == nullptr) return LastErrorStatus(path);
    errno = 0;
    while (const dirent* entry = ulibfs_readdir(volume_, stream)) {
      names->emplace_back(entry->d_name);
      errno = 0;
    }
    Status status = errno == 0 ? Status::OK() : LastErrorStatus(path);
    ulibfs_closedir(volume_, stream);
    return status;
  }

  Status GetFileSize(const std::string& path, uint64_t* size) override {
    struct stat attributes = {};
    const int result = ulibfs_stat(volume_, path.c_str(), &attributes);
    *size = attributes.st_size;
    return StatusOfCall(result, path);
  }

  Status RemoveFile(const std::string& path) override {
    return StatusOfCall(ulibfs_unlink(volume_, path.c_str()), path);
  }

  Status RenameFile(const std::string& from, const std::string& to) override {
    return StatusOfCall(ulibfs_rename(volume_, from.c_str(), to.c_str()), from);
  }

  Status CreateDir(const std::string& path) override {
    return StatusOfCall(ulibfs_mkdir(volume_, path.c_str(), kDirectoryMode), path);
  }

  Status RemoveDir(const std::string& path) override {
    return StatusOfCall(ulibfs_rmdir(volume_, path.c_str()), path);
  }

  // An open-file lock excludes a second one in this process, which a classic fcntl lock would not,
  // and also the classic lock that LevelDB's default Env takes.
  Status LockFile(const std::string& path, leveldb::FileLock** lock) override {
    *lock = nullptr;
    ulibfs::File file;
    if (Status status = Open(path, O_RDWR | O_CREAT, &file); !status.ok()) return status;
    struct flock whole_file = {};
    whole_file.l_type = F_WRLCK;
    whole_file.l_whence = SEEK_SET;
    if (ulibfs_fcntl(volume_, file.fd(), F_OFD_SETLK, &whole_file) != 0) {
      if (errno != EAGAIN) return LastErrorStatus("lock " + path);
      return Status::IOError("lock " + path, "already held, by this process or another");
    }
    *lock = new HeldLock(std::move(file));
    return Status::OK();
  }

  Status UnlockFile(leveldb::FileLock* lock) override {
    delete lock;
    return Status::OK();
  }

  Status GetTestDirectory(std::string* path) override {
    *path = "/leveldb-test-" + std::to_string(geteuid());
    return FileExists(*path) ? Status::OK() : CreateDir(*path);
  }

  void Schedule(void (*function)(void*), void* argument) override {
    base_->Schedule(function, argument);
  }
  void StartThread(void (*function)(void*), void* argument) override {
    base_->StartThread(function, argument);
  }
  uint64_t NowMicros() override { return base_->NowMicros(); }
  void SleepForMicroseconds(int micros) override { base_->SleepForMicroseconds(micros); }

 private:
  Status Open(const std::string& path, int flags, ulibfs::File* file) const {
    const int fd = ulibfs_open(volume_, path.c_str(), flags | O_CLOEXEC, kFileMode);
    if (fd < 0) return LastErrorStatus(path);
    *file = ulibfs::File(volume_, fd);
    return Status::OK();
  }

  BufferedWriter::Policy PolicyFor(const std::string& path) const {
    if (path.ends_with(".ldb") || path.ends_with(".sst")) {
      return {.write_at_flush = false, .expected_bytes = options_.expected_table_bytes};
    }
    return {.expected_bytes = path.ends_with(".log") ? options_.expected_log_bytes : 0};
  }

  Status NewWriter(const std::string& path, int flags, leveldb::WritableFile** result) {
    *result = nullptr;
    ulibfs::File file;
    if (Status status = Open(path, O_WRONLY | O_CREAT | flags, &file); !status.ok()) return status;
    const off_t size = ulibfs_lseek(volume_, file.fd(), 0, SEEK_END);
    if (size < 0) return LastErrorStatus(path);
    *result = new BufferedWriter(std::move(file), path, size, PolicyFor(path), &buffers_);
    return Status::OK();
  }

  ulibfs_volume* const volume_;
  const ulibfs::LevelDbEnvOptions options_;
  leveldb::Env* const base_;
  BufferPool buffers_;
};

}  // namespace
}  // namespace mssdfs

std::unique_ptr<leveldb::Env> ulibfs::NewLevelDbEnv(ulibfs_volume* volume,
                                                    const LevelDbEnvOptions& options) {
  return std::make_unique<mssdfs::VolumeEnv>(volume, options);
}
