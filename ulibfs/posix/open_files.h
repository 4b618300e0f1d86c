#ifndef ULIBFS_POSIX_OPEN_FILES_H_
#define ULIBFS_POSIX_OPEN_FILES_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/data/files.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/device/neighbours.h"
#include "ulibfs/posix/file_offset.h"

namespace mssdfs {

enum class OpenFileId : uint32_t { kNone = 0 };
constexpr uint32_t Raw(OpenFileId id) { return static_cast<uint32_t>(id); }

// What one open() made: dup and fork share it.
struct OpenFile {
  using Holders = std::array<uint64_t, kMaxClients / 64>;

  alignas(kLineBytes) std::atomic<InodeNumber> inode;
  std::atomic<int> flags;
  std::atomic<uint32_t> type;  // S_IFREG and so on
  OpenFileId next;             // with the same hash, or in the free list
  OpenFileId previous;
  FileOffset offset;
  // Views into the file may reach this far. It changes under the metadata lock.
  std::atomic<uint64_t> viewed_end;
  InodeNumber found_in;  // the directory where its name was; only a hint
  // A bit for each client that has a descriptor for it. With none, it is free.
  alignas(kLineBytes) Holders holders;
};

// Every process's open files, under the metadata lock. The holders are the truth: the lists are
// made again from them after a process has died with the lock.
class OpenFiles final : public OpenInodes {
 public:
  static constexpr uint32_t kCapacity = 1 << 18;

  struct Shared {
    uint32_t limit;  // no id above this has been used
    OpenFileId free;
    uint64_t owner_deaths;
    std::array<OpenFileId, 4096> by_inode;
    std::array<OpenFile, kCapacity> files;
  };

  OpenFiles(Shared& shared, const Regions& regions) : shared_(shared), regions_(regions) {}

  OpenFile& operator[](OpenFileId id) const { return shared_.files[Raw(id)]; }

  // So that a file is not created and then found impossible to open.
  Status CheckRoom(const Transaction& locked);
  OpenFileId Add(const Transaction& locked, ClientId client, InodeNumber inode, uint32_t type,
                 int flags);
  bool HeldBy(ClientId client, OpenFileId id) const;
  OpenFile::Holders HoldersOf(const Transaction& /*locked*/, OpenFileId id) const {
    return (*this)[id].holders;
  }
  // Adds a holder to one that is open.
  void Share(const Transaction& locked, ClientId client, OpenFileId id);
  bool HeldOnlyBy(ClientId client, OpenFileId id) const;
  void Drop(const Transaction& locked, ClientId client, OpenFileId id);
  // Calls closed(id) for each that is about to lose its last holder.
  void DropAll(const Transaction& locked, ClientId client, FunctionRef<void(OpenFileId)> closed);
  void Inherit(const Transaction& locked, ClientId parent, ClientId child);

  bool HasOpenFile(const Transaction& locked, InodeNumber inode);
  // A mapping keeps a file open too.
  bool IsOpen(const Transaction& locked, InodeNumber inode) override;
  uint64_t PinnedEnd(const Transaction& locked, InodeNumber inode) override;
  void EndViews(const Transaction& locked, InodeNumber inode) override;

 private:
  OpenFileId& Bucket(InodeNumber inode) const {
    return shared_.by_inode[Raw(inode) % shared_.by_inode.size()];
  }
  void ForEachOf(const Transaction& locked, InodeNumber inode, FunctionRef<void(OpenFile&)> visit);
  void Link(OpenFileId id);
  void RepairIfNeeded(const Transaction& locked);

  Shared& shared_;
  const Regions& regions_;
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_OPEN_FILES_H_
