#ifndef ULIBFS_SPACE_INODE_STORE_H_
#define ULIBFS_SPACE_INODE_STORE_H_

#include <sys/stat.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/function_ref.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/format/small_map.h"
#include "ulibfs/space/slot_table.h"

namespace mssdfs {

// FIFOs, sockets and devices, of which a volume holds only the inode.
constexpr bool IsSpecial(uint32_t mode) {
  return S_ISFIFO(mode) || S_ISSOCK(mode) || S_ISCHR(mode) || S_ISBLK(mode);
}
constexpr bool HasKnownType(uint32_t mode) {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || IsSpecial(mode);
}

// `partition` is the inode's own or its map.
inline PartitionOwner OwnerOf(InodeNumber number, const Inode& inode, Partition partition) {
  return S_ISREG(inode.cold.mode) && partition.word == inode.hot.partition.word
             ? PartitionOwner::OfData(number)
             : PartitionOwner::OfMetadata(number);
}

// A hot line that passes this check is safe to compute addresses from.
inline Status CheckHot(const InodeHot& hot) {
  if (hot.partition.valid() && (hot.map.valid() || IsSmallMap(hot.map)) &&
      hot.size() <= kMaxFileBytes) [[likely]] {
    return {};
  }
  return Damaged("an inode has a bad partition or size");
}

// Only this file, fsck and the overwrite log's recovery may use an inode's address.
constexpr VirtualAddress ColdAddress(InodeNumber number) {
  return InodeAddress(number) + offsetof(Inode, cold);
}

// An inode's two lines as a transaction sees them. The pointers are to its private copies, and
// asking for one takes the inode's metadata lock.
inline Result<InodeHot> StagedHot(const Transaction& transaction, InodeNumber number) {
  return transaction.Load<InodeHot>(InodeAddress(number));
}
inline Result<InodeCold> StagedCold(const Transaction& transaction, InodeNumber number) {
  return transaction.Load<InodeCold>(ColdAddress(number));
}
inline Result<InodeHot*> EditHot(Transaction& transaction, InodeNumber number) {
  TRY(transaction.LockInode(number));
  return transaction.Edit<InodeHot>(InodeAddress(number));
}
inline Result<InodeCold*> EditCold(Transaction& transaction, InodeNumber number) {
  TRY(transaction.LockInode(number));
  return transaction.Edit<InodeCold>(ColdAddress(number));
}

// Quick access to an inode that is in use. It requires the inode's lock or one of its range locks,
// which keep its page in memory. The changes here bypass the journal.
class InodeHandle {
 public:
  bool operator==(const InodeHandle&) const = default;

  InodeHot hot() const { return Snapshot(media_->hot); }
  InodeCold cold() const { return Snapshot(media_->cold); }
  void Prefetch() const { __builtin_prefetch(media_, 1); }
  void FlushHot(Persistence& persistence, Site site) const {
    persistence.Flush(media_, sizeof(InodeHot), site);
  }

  // Makes the caller's flushed stores durable, sets the times, and raises the end of the data to
  // `data_end`. It takes two ordering points if that grows, and otherwise one.
  [[gnu::always_inline]] Status CommitInPlace(Persistence& persistence, uint64_t data_end) const {
    InodeHot* const hot = &media_->hot;
    const int64_t now = FileTimeNow();
    const bool grows = data_end > Snapshot(hot->data_end);
    // The data is durable before the size that shows it.
    if (grows) persistence.Fence(Site::kDataFence);
    const bool times_changed = StoreTimes(persistence, hot, now);
    if (grows) persistence.Store(&hot->data_end, data_end);
    if (grows || times_changed) persistence.Flush(hot, sizeof(*hot), Site::kDataEndFlush);
    // The call is durable when it returns.
    persistence.Fence(Site::kDataEndFence);
    return persistence.Health();
  }
  // The caller of these two fences.
  void UpdateTimes(Persistence& persistence) const {
    if (StoreTimes(persistence, &media_->hot, FileTimeNow()))
      FlushHot(persistence, Site::kTimesFlush);
  }
  void AddMemoryPages(Persistence& persistence, uint32_t pages) const;

 private:
  friend class InodeStore;

  // Returns whether the clock has moved since the last write.
  [[gnu::always_inline]] static bool StoreTimes(Persistence& persistence, InodeHot* hot,
                                                int64_t now) {
    if (Snapshot(hot->modified) == now && Snapshot(hot->changed) == now) return false;
    persistence.Store(&hot->modified, now);
    persistence.Store(&hot->changed, now);
    return true;
  }

  Inode* media_ = nullptr;
};

// Where file data is.
struct Census {
  uint64_t memory_pages = 0;
  uint64_t flash_pages = 0;
  uint64_t files_in_memory = 0;
  uint64_t files_on_flash = 0;
  uint64_t files_in_both = 0;
};

// A volume's inodes, by number. Calls without a transaction need no lock and see what has been
// committed, which may be out of date at once.
//
// An inode is unsettled while it may own more than it should: it is being written or truncated, or
// is open with no name. Recovery looks at those alone.
class InodeStore {
 public:
  InodeStore(const MemoryZone& memory, const Layout& layout)
      : memory_(memory),
        slots_(layout, SlotTable::Kind::kInodes),
        unsettled_(layout.UnsettledBits()) {}

  Status Format(Transaction& transaction) const { return slots_.Format(transaction); }
  uint64_t capacity() const { return slots_.slots(); }
  bool InRange(InodeNumber number) const { return slots_.InRange(Raw(number)); }

  // These two check the number, but not the inode. The first unseals one that has memory: see
  // Storage::PinInode.
  Result<InodeHandle> Find(InodeNumber number) const {
    if (!InRange(number)) return kBadNumber;
    InodeHandle handle;
    handle.media_ = TRY(memory_.LocateToChange<Inode>(InodeAddress(number)));
    return handle;
  }
  template <typename Part = Inode>
  [[gnu::always_inline]] Result<Part> Peek(InodeNumber number) const {
    if (!InRange(number)) return kBadNumber;
    return memory_.Load<Part>(std::is_same_v<Part, InodeCold> ? ColdAddress(number)
                                                              : InodeAddress(number));
  }
  // A checked copy of an inode that should be in use.
  Result<Inode> Load(InodeNumber number) const {
    Inode inode{};
    TRY(Load(number, inode));
    return inode;
  }
  [[gnu::always_inline]] Status Load(InodeNumber number, Inode& inode) const {
    if (!InRange(number)) return kBadNumber;
    TRY(memory_.Load(InodeAddress(number), inode));
    return CheckInUse(inode);
  }
  Result<bool> InUse(InodeNumber number) const {
    return InRange(number) ? slots_.bitmap().Test(memory_, Raw(number)) : false;
  }
  // The first number from this one on that is in use, or kNone.
  Result<InodeNumber> NextInUse(uint64_t from) const;
  // Visits each inode in use that is not damaged.
  Status ForEach(FunctionRef<Status(InodeNumber, const Inode&)> visit,
                 InodeNumber only = InodeNumber::kNone) const;
  // Visits each regular file, or `only` that one unless it is kNone.
  Status ForEachFile(InodeNumber only, FunctionRef<Status(InodeNumber, const Inode&)> visit) const;
  Result<Census> TakeCensus(InodeNumber only) const;

  // Stores `inode` in a new slot, with its generation filled in.
  Result<InodeNumber> Create(Transaction& transaction, const Inode& inode) const;
  // Requires that the inode owns nothing any more.
  Status Free(Transaction& transaction, InodeNumber number) const;

  Result<uint64_t> Count() const;

  Result<bool> IsUnsettled(InodeNumber number) const {
    return unsettled_.Test(memory_, Raw(number));
  }
  Result<bool> IsUnsettled(const Transaction& transaction, InodeNumber number) const {
    return unsettled_.Test(transaction, Raw(number));
  }
  Status MarkUnsettled(Transaction& transaction, InodeNumber number) const {
    return Mark(transaction, number, Bit::kSet);
  }
  Status MarkSettled(Transaction& transaction, InodeNumber number) const {
    return Mark(transaction, number, Bit::kClear);
  }
  Status ForEachUnsettled(FunctionRef<Status(InodeNumber)> visit) const {
    return ForEachMarked(unsettled_, InodeNumber::kNone, visit);
  }

  // The raw structures are for fsck, and for Storage.
  const SlotTable& raw_slots() const { return slots_; }
  const Bitmap& raw_unsettled() const { return unsettled_; }

 private:
  static constexpr Error kBadNumber{EUCLEAN, "an inode number is out of range"};

  static Status CheckInUse(const Inode& inode) {
    if (!HasKnownType(inode.cold.mode))
      return Damaged("an inode in use is free or of no known type");
    return CheckHot(inode.hot);
  }
  Status Mark(Transaction& transaction, InodeNumber number, Bit unsettled) const;
  Status ForEachMarked(const Bitmap& marks, InodeNumber only,
                       FunctionRef<Status(InodeNumber)> visit) const;

  const MemoryZone& memory_;
  const SlotTable slots_;
  const Bitmap unsettled_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_INODE_STORE_H_
