#include "ulibfs/data/write_back/eviction.h"

#include <algorithm>
#include <cstring>
#include <map>
#include <vector>

#include "ulibfs/base/checksum.h"
#include "ulibfs/data/flash/flash_transfer.h"
#include "ulibfs/device/block/bounce_buffer.h"

namespace mssdfs {
namespace {

bool IsInodePage(VirtualAddress page) {
  return page >= kInodeTableAddress && page < kRecordTableAddress;
}

// A staging inode goes by another's lock, which the eviction has not waited for.
bool HasStagingInode(const std::byte* page) {
  return std::ranges::any_of(
      std::span(reinterpret_cast<const Inode*>(page), kSlotsPerPage), [](const Inode& inode) {
        return inode.cold.mode != 0 && (inode.cold.flags & InodeCold::kStaging) != 0;
      });
}

class Eviction {
 public:
  Eviction(Storage& storage, Files& files, std::span<const ColdPage> pages)
      : storage_(storage),
        files_(files),
        memory_(storage.memory()),
        leaving_(storage.journals().locks().leaving),
        pages_(pages),
        transfer_(files.flash_io()) {}

  Result<uint64_t> Run() {
    TRY(Announce());
    const Result<uint64_t> freed = [&]() -> Result<uint64_t> {
      TRY(storage_.journals().AwaitHolders());
      for (size_t index = 0; index < pages_.size(); index++) {
        if (!MayLeave(pages_[index])) Keep(index);
      }
      const Status saved = SaveCopies();
      // The pages that need no new copy can go all the same.
      for (const Change& change : std::span(changes_).first(saved.ok() ? 0 : changes_.size()))
        Keep(change.index);
      const uint64_t released = TRY(Release());
      if (released == 0) TRY(saved);
      return released;
    }();
    leaving_.End();
    return freed;
  }

 private:
  // A page whose entry changes.
  struct Change {
    static constexpr uint64_t kNoCopy = UINT64_MAX;

    size_t index;
    uint64_t sent;  // its index in the transfer
    uint32_t checksum;
    bool is_second = false;
  };

  void Keep(size_t index) { leaving_.Keep({pages_[index].address, kPageBytes}); }

  Status Announce() {
    if (leaving_.any() || Sequence::Changing(leaving_.releasing().BeginRead())) {
      Transaction locked(storage_.journals());
      TRY(locked.Lock(locked.locks().paging));
      TRY(storage_.pager().EndAbandonedEviction());
      leaving_.End();
    }
    std::vector<VirtualAddress> addresses;
    addresses.reserve(pages_.size());
    for (const ColdPage& page : pages_) addresses.push_back(page.address);
    leaving_.Announce(addresses);
    return {};
  }

  // A page's inodes have neighbouring locks. The caller itself may have one of them.
  bool AwaitWriters(VirtualAddress page) {
    const auto first = static_cast<uint32_t>((Raw(page) - Raw(kInodeTableAddress)) / kSlotBytes);
    const auto [known, is_new] = awaited_.try_emplace(files_.LockIndexOf(InodeNumber{first}), true);
    const Patience brief(2);
    for (uint32_t i = 0; is_new && known->second && i < kSlotsPerPage; i++)
      known->second = files_.AwaitWriters(InodeNumber{first + i}).ok();
    return known->second;
  }

  // The tree was read with no lock, and a file's data must never be taken for metadata.
  bool MayLeave(const ColdPage& page) {
    if (!page.partition.exists()) return !IsInodePage(page.address) || AwaitWriters(page.address);
    if (page.partition.word == confirmed_.word) return true;
    const Result<Inode> inode = storage_.Reading(
        page.owner, [&](uint64_t /*version*/) { return storage_.inodes().Load(page.owner); });
    if (!inode.ok() ||
        (page.partition.word != inode->hot.partition.word &&
         page.partition.word != inode->hot.map.word) ||
        OwnerOf(page.owner, *inode, page.partition).holds != PartitionOwner::Holds::kMetadata) {
      return false;
    }
    confirmed_ = page.partition;
    return true;
  }

  // The two copies of a page of the eviction map come and go together.
  void NoteChange(size_t index, const std::byte* copy, uint32_t checksum) {
    for (const bool is_second : {false, true}) {
      if (is_second && !kEvictionMap.Has(pages_[index].address)) return;
      changes_.push_back(
          {index, copy != nullptr ? transfer_.pages() : Change::kNoCopy, checksum, is_second});
      if (copy != nullptr) transfer_.Add(copy, 1);
    }
  }

  // Decides what one page needs, and returns whether that is a transfer of the bytes at `copy`.
  Result<bool> Plan(size_t index, std::byte* copy) {
    const VirtualAddress page = pages_[index].address;
    if (TRY(memory_.FindDamage(page, kPageBytes, Verify::kAfresh)) == 0) return kDamagedMetadata;
    const std::byte* const media = TRY(memory_.Translate(page)).data;
    if (media == nullptr) return kMetadataMissing;
    CopyRacily(copy, media, kPageBytes);
    if (IsInodePage(page) && HasStagingInode(copy)) return kLockBusy;
    const EvictionEntry old = TRY(storage_.pager().map().Find(page));
    alignas(kLineBytes) std::array<std::byte, kPageBytes> other{};
    if (IsSparse(page) && std::memcmp(copy, other.data(), kPageBytes) == 0) {
      if (old.exists()) NoteChange(index, nullptr, 0);
      return false;
    }
    if (!IsPageable(page)) return kLockBusy;
    const uint32_t checksum = Checksum(copy, kPageBytes);
    const bool frozen = old.exists() && TRY(storage_.flash().IsFrozen(old.page));
    if (old.exists() && old.checksum == checksum) {
      // A second copy of a snapshot's page would cost space, so that one is worth a read.
      const std::byte* stored = frozen ? storage_.pager().copies().Get(page)->data : nullptr;
      if (stored == nullptr && files_.flash_io().cache().Peek(old.page, other.data()))
        stored = other.data();
      if (stored != nullptr && std::memcmp(copy, stored, kPageBytes) == 0) return false;
    }
    const uint64_t before = transfer_.pages();
    NoteChange(index, copy, checksum);
    replaced_ += old.exists() && !frozen ? transfer_.pages() - before : 0;
    return true;
  }

  Status SaveCopies() {
    const Result<std::byte*> buffer =
        BounceBuffer::Get(BounceBuffer::kPagingOut, pages_.size() * kPageBytes);
    for (size_t index = 0, copies = 0; index < pages_.size(); index++) {
      if (!leaving_.IsLeaving(index)) continue;
      std::byte* const copy = buffer.ok() ? *buffer + copies * kPageBytes : nullptr;
      const Result<bool> sent = buffer.ok() ? Plan(index, copy) : buffer.error();
      if (!sent.ok()) Keep(index);
      if (sent.ok() && *sent) copies++;
    }
    if (changes_.empty()) return buffer.ok() ? Status() : buffer.error();
    if (transfer_.pages() != 0) TRY(transfer_.Send(replaced_, Caching::kUse, [] {}));
    return storage_.Transact([this](Transaction& transaction) { return Commit(transaction); });
  }

  Status Commit(Transaction& transaction) {
    transaction.UseLastPages();
    // Whoever frees one of the pages after the look below waits for this lock, and sees its copy.
    TRY(transaction.Lock(transaction.locks().paging));
    for (const Change& change : changes_) {
      if (!leaving_.IsLeaving(change.index)) continue;
      EvictionEntry entry{};
      if (change.sent != Change::kNoCopy)
        entry = {TRY(transfer_.PlacePage(transaction, change.sent)), change.checksum};
      const VirtualAddress page = pages_[change.index].address;
      const EvictionEntry old = std::exchange(
          *TRY(EvictionMap::Edit(transaction, change.is_second ? SecondCopyOf(page) : page)),
          entry);
      if (!old.exists()) continue;
      files_.flash_io().cache().Forget({old.page, 1});
      TRY(storage_.flash().Free(transaction, {old.page, 1}));
    }
    TRY(transaction.Commit());
    transfer_.LetGo();
    return {};
  }

  Result<uint64_t> Release() {
    Transaction locked(storage_.journals());
    TRY(locked.Lock(locked.locks().paging));
    leaving_.releasing().BeginChange();
    uint64_t released = 0;
    VirtualRange run;
    const auto release = [&](VirtualRange next) {
      // A page that keeps its memory is none the worse for having a copy.
      if (run.bytes != 0 && memory_.Release(run).ok()) released += run.bytes / kPageBytes;
      run = next;
    };
    for (size_t index = 0; index < pages_.size(); index++) {
      if (!leaving_.Condemn(index)) continue;
      if (pages_[index].address != run.start + run.bytes) release({pages_[index].address, 0});
      run.bytes += kPageBytes;
    }
    release({});
    storage_.counters().Add(Counter::kEvicted, released);
    leaving_.End();
    return released;
  }

  Storage& storage_;
  Files& files_;
  MemoryZone& memory_;
  LeavingPages& leaving_;
  const std::span<const ColdPage> pages_;
  FlashTransfer transfer_;
  std::vector<Change> changes_;
  uint32_t replaced_ = 0;
  std::map<size_t, bool> awaited_;  // by the first of a page's locks
  Partition confirmed_{};
};

}  // namespace

Result<uint64_t> EvictPages(Storage& storage, Files& files, std::span<const ColdPage> pages) {
  return pages.empty() ? Result<uint64_t>(0) : Eviction(storage, files, pages).Run();
}

}  // namespace mssdfs
