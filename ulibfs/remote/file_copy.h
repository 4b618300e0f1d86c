#ifndef ULIBFS_REMOTE_FILE_COPY_H_
#define ULIBFS_REMOTE_FILE_COPY_H_

#include <memory>

#include "ulibfs/base/numbers.h"
#include "ulibfs/base/robust_mutex.h"
#include "ulibfs/remote/client.h"

namespace mssdfs::remote {

// A client's own copy of a file that it has mapped. All its shared mappings of the file show this
// memory, as do those that its children inherit. A twin keeps what the service last had, so a byte
// in which the two differ is a store that has not been written back.
class FileCopy {
 public:
  static Result<std::unique_ptr<FileCopy>> Make(Client& client);
  // Refuses more than a third of the machine's memory.
  static Status CheckFits(Interval bytes);

  explicit FileCopy(Client& client) : client_(client) {}
  FileCopy(const FileCopy&) = delete;
  ~FileCopy();

  // Keeps the file open with the access that `fd` has, unless it has that already.
  Status Hold(int fd, bool writable);
  // Comes before these bytes are used in any other call.
  Status Cover(Interval bytes);
  // Makes the addresses from `start` on show these pages.
  Status ShowAt(void* start, Interval bytes) const;
  // Comes before the first store.
  Status AllowStores();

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
    bool has_twin;
    Interval filled;  // outside it there is nothing but zeros, and stores that are waiting
  };

  Shared& shared() const { return *reinterpret_cast<Shared*>(shared_.data()); }
  Result<uint64_t> Size() const;
  void NoteFilled(Interval bytes) const;
  void TakeIn(Interval bytes, const std::byte* fresh) const;
  void ClearLocked(Interval bytes) const;

  Client& client_;
  Mapping shared_;
  Area copy_;
  Area twin_;
  int hold_ = -1;
  bool writable_ = false;
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_FILE_COPY_H_
