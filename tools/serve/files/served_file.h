#ifndef MSSDFS_TOOLS_SERVE_FILES_SERVED_FILE_H_
#define MSSDFS_TOOLS_SERVE_FILES_SERVED_FILE_H_

#include "tools/serve/files/file_table.h"
#include "tools/serve/files/mapping_leases.h"
#include "tools/serve/files/status_version.h"
#include "tools/serve/sessions/accounts.h"

namespace mssdfs::service {

// What one open made: a descriptor of the engine's, which dup, fork and exec share. Each
// command on it writes its reference count, so that has a cache line to itself.
class alignas(kLineBytes) ServedFile {
 public:
  ServedFile(Engine& engine, const StatusVersion& version, FileTable& table, Claim claim, int fd,
             MappingLeases::Lease lease)
      : engine_(engine),
        version_(version),
        table_(table),
        claim_(std::move(claim)),
        handle_(*engine.descriptors().FindAny(fd)),
        record_(table.Open(Raw(handle_.inode))),
        lease_(std::move(lease)) {}
  ServedFile(const ServedFile&) = delete;
  ~ServedFile() { Ignore(Close()); }

  // For its last user.
  Status Close() {
    if (closed_.exchange(true)) return {};
    // First, since another file may get the inode's number once this one is closed.
    lease_ = nullptr;
    table_.Close(inode(), [this](FileRecord& record) {
      return Describe(record).ok() && record.status.st_nlink != 0;
    });
    return engine_.Call(request::Close{handle_.fd});
  }

  // Brings the record's status up to date, for the head of the queue or the last to close.
  Status Describe(FileRecord& record) const {
    const std::atomic_ref known(record.status_version);
    const std::optional<uint64_t> version = version_.Of(handle_.inode);
    if (version == known.load()) return {};
    known = FileRecord::kBeingRead;
    TRY(engine_.Call(request::StatFile{handle_.fd, &record.status}));
    // This fails if the status was outdated while it was read.
    uint64_t expected = FileRecord::kBeingRead;
    known.compare_exchange_strong(expected, version.value_or(FileRecord::kUnknown));
    return {};
  }
  // The head of the queue calls this before it changes the file, and anyone else afterwards.
  void OutdateStatus() const {
    std::atomic_ref(record_.status_version).store(FileRecord::kUnknown, std::memory_order_release);
  }

  // Its flags are as they were at open.
  const Handle& handle() const { return handle_; }
  uint32_t inode() const { return Raw(handle_.inode); }
  FileRecord& record() const { return record_; }
  bool has_lease() const { return lease_ != nullptr; }
  // Whether SQLite uses it for the index of a write-ahead log.
  bool is_wal_index() const { return wal_index_; }
  void NoteWalIndex() { wal_index_ = true; }

 private:
  Engine& engine_;
  const StatusVersion& version_;
  FileTable& table_;
  const Claim claim_;
  const Handle handle_;
  FileRecord& record_;
  MappingLeases::Lease lease_;
  std::atomic<bool> wal_index_{false};
  std::atomic<bool> closed_{false};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_SERVED_FILE_H_
