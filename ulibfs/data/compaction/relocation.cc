#include "ulibfs/data/compaction/relocation.h"

#include <vector>

#include "ulibfs/data/flash/flash_transfer.h"

namespace mssdfs {
namespace {

// A writer of the same file waits for this many at most.
constexpr size_t kRelocationsPerCommit = 8;

class Relocator {
 public:
  Relocator(Storage& storage, Files& files)
      : storage_(storage), files_(files), io_(files.flash_io()), transfer_(io_) {}

  Result<uint64_t> Run(std::span<const Relocation> relocations) {
    for (const Relocation& relocation : relocations) Add(relocation);
    buffer_ = TRY(BounceBuffer::Get(BounceBuffer::kWriting, places_.size() * kPageBytes));
    if (!Read(copies_).ok()) {
      for (Copy& copy : copies_) copy.readable = Read({&copy, 1}).ok();
    }
    transfer_.Add(buffer_, places_.size());
    TRY(transfer_.SendTo(places_));
    for (std::span<const Copy> rest = copies_; !rest.empty();) {
      size_t count = 1;
      while (count < std::min(rest.size(), kRelocationsPerCommit) &&
             rest[count].inode == rest[0].inode) {
        count++;
      }
      // A file that has gone looks damaged. One that is busy, or lacks a record, can stay.
      Ignore(files_.WithFile(rest[0].inode, [&](const File& file) {
        return file.Transact(
            [&](Transaction& transaction) { return Commit(file, transaction, rest.first(count)); });
      }));
      rest = rest.subspan(count);
    }
    return moved_;
  }

 private:
  struct Copy : Relocation {
    // Calls visit(page of the block, its index in the transfer).
    template <typename Visit>
    void ForEachPage(const Visit& visit) const {
      uint64_t index = first;
      for (uint32_t rest = mask; rest != 0; rest &= rest - 1)
        visit(std::countr_zero(rest), index++);
    }

    uint64_t first;  // in the transfer
    bool readable = true;
  };

  void Add(const Relocation& relocation) {
    copies_.push_back({relocation, places_.size()});
    const Copy& copy = copies_.back();
    copy.ForEachPage([&](uint64_t page, uint64_t index) {
      places_.push_back(copy.to + (index - copy.first));
      versions_.push_back(io_.VersionOf(copy.from[page]));
    });
  }

  Status Read(std::span<const Copy> copies) const {
    std::vector<BlockRequest> requests;
    for (const Copy& copy : copies) {
      copy.ForEachPage([&](uint64_t page, uint64_t index) {
        std::byte* const to = buffer_ + index * kPageBytes;
        if (!io_.cache().Peek(copy.from[page], to)) AppendRequest(requests, copy.from[page], to);
      });
    }
    return io_.ReadPages(requests);
  }

  bool StillHolds(const Copy& copy, const BlockState& now) const {
    bool same = copy.readable;
    copy.ForEachPage([&](uint64_t page, uint64_t index) {
      same &=
          now.page(page) == copy.from[page] && io_.VersionOf(now.page(page)) == versions_[index];
    });
    return same;
  }

  Status Commit(const File& file, Transaction& transaction, std::span<const Copy> copies) {
    // The file is not open here, so only its metadata lock keeps it from being deleted.
    const Inode inode = TRY(storage_.inodes().Load(file.number()));
    if (!S_ISREG(inode.cold.mode) || (inode.cold.flags & InodeCold::kStaging) != 0) return {};
    ExtentEditor map = file.EditExtents(transaction);
    uint64_t moved = 0;
    for (const Copy& copy : copies) {
      BlockState& state = *TRY(map.Edit(copy.block));
      if (!StillHolds(copy, state)) continue;
      BlockState row;
      TRY(transfer_.Place(transaction, copy.first, {0, copy.pages()}, row));
      copy.ForEachPage([&](uint64_t page, uint64_t index) {
        state.MovePage(page, row.page(index - copy.first));
      });
      TRY(map.Save());
      moved += copy.pages();
    }
    TRY(file.Commit(transaction));
    moved_ += moved;
    return {};
  }

  Storage& storage_;
  Files& files_;
  const FlashIo& io_;
  FlashTransfer transfer_;
  std::vector<Copy> copies_;
  // These two have an element for each page of the transfer.
  std::vector<FlashPage> places_;
  std::vector<uint32_t> versions_;  // of the old places, from before they were read
  std::byte* buffer_ = nullptr;
  uint64_t moved_ = 0;
};

}  // namespace

Result<uint64_t> Relocate(Storage& storage, Files& files, std::span<const Relocation> relocations) {
  if (relocations.empty()) return uint64_t{0};
  return Relocator(storage, files).Run(relocations);
}

}  // namespace mssdfs
