#ifndef ULIBFS_REMOTE_FILE_COPY_H_
#define ULIBFS_REMOTE_FILE_COPY_H_

#include <memory>

#include "ulibfs/base/numbers.h"
#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/remote/channel.h"

namespace mssdfs::remote {

// A client's own copy of a file that it has mapped. All its shared mappings of the file show this
// memory, as do those that its children inherit. A twin keeps what the service last had, so a byte
// in which the two differ is a store that has not been written back.
// Stores need the service's lease on the file, which one copy at a time can have.
class FileCopy {
 public:
  static Result<std::unique_ptr<FileCopy>> Make(Channel& channel);
  // Refuses more than a third of the machine's memory.
  static Status CheckFits(Interval bytes);

  explicit FileCopy(Channel& channel) : channel_(channel) {}
  FileCopy(const FileCopy&) = delete;
  ~FileCopy();

  // Keeps the file open with `fd`'s access, O_RDONLY or O_RDWR, unless it has that already.
  Status Hold(int fd, int access);
  // Comes before these bytes are used in any other call.
  Status Cover(Interval bytes);
  // Makes the addresses from `start` on show these pages.
  Status ShowAt(void* start, Interval bytes) const;
  // Comes before the first store, and before the refresh of the bytes that it goes to. EBUSY if
  // another copy has the lease. `fd` is one of the file's descriptors, or Pager::kMapped.
  Status AllowStores(int fd);
  // Gives up this process's share in the lease. Its stores have been written back.
  void EndStores();
  bool is_wal_index() const { return wal_index_; }

  // Whether another client has written to the file since the last time that this was asked.
  Result<bool> ChangedByOthers();
  // For this process's own write, truncation or the like, which has left the file at `version`.
  void NoteOwnChange(uint32_t version) {
    if (version == version_ + 1) version_ = version;
  }

  // Takes in what others have written, but for the bytes that have stores waiting.
  Status Refresh(Interval bytes);
  // Sends the stores.
  Status WriteBack(Interval bytes);
  // For this process's own write() and read(). `data` is that of the first of the bytes.
  void NoteWritten(Interval bytes, const std::byte* data);
  void AddStores(Interval bytes, std::byte* data);
  // For bytes that have been cut off or punched out, stores and all.
  void Clear(Interval bytes);
  Status Punch(Interval bytes);

 private:
  // Memory as large as the largest file, which fork shares. Only its start has addresses.
  struct Area {
    Status Cover(uint64_t end);

    std::byte* data = nullptr;
    uint64_t bytes = 0;
  };

  struct Shared {
    RobustMutex mutex;  // guards the rest, and the twin
    uint64_t name;      // by which the service knows the copy
    bool has_twin;
    Interval filled;  // outside it there is nothing but zeros, and stores that are waiting
  };

  Shared& shared() const { return *reinterpret_cast<Shared*>(shared_.data()); }
  Result<uint64_t> Size() const;
  void NoteFilled(Interval bytes) const;
  void TakeIn(Interval bytes, const std::byte* fresh) const;
  void ClearLocked(Interval bytes) const;
  void DropStores() const;
  void Close(int& fd) const;

  Channel& channel_;
  Mapping shared_;
  Area copy_;
  Area twin_;
  int hold_ = -1;
  int access_ = O_RDONLY;
  int lease_ = -1;
  bool wal_index_ = false;
  uint32_t version_ = 0;
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_FILE_COPY_H_
