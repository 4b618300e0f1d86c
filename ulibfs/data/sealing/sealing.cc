#include "ulibfs/data/sealing/sealing.h"

#include <vector>

#include "ulibfs/data/regions/regions.h"

namespace mssdfs {
namespace {

// This bounds the memory that a round takes.
constexpr uint64_t kPagesPerRound = 4 * kGiB / kPageBytes;
constexpr size_t kPagesPerFence = 16 * kMiB / kPageBytes;

class SealingRound {
 public:
  SealingRound(Storage& storage, Files& files)
      : storage_(storage), files_(files), seals_(*storage.memory().seals()) {}

  // Returns the virtual page at which the next round starts.
  Result<uint64_t> Run(uint64_t from, FunctionRef<Status()> rest) {
    const uint64_t next = seals_.ForEachPage(
        from, kPagesPerRound,
        [this](Seals::Page page, uint64_t first) { return Announce(page, first); });
    if (announced_.empty()) return next;
    seals_.BeginEpoch();
    TRY(rest());
    // Those who held a lock until now may have missed the marks.
    TRY(AwaitWriters());
    TRY(SpareMappedPages());
    const std::vector<Seals::Candidate> candidates = Choose();
    // One of them may have freed a page, and whoever has taken that since may be filling it.
    TRY(AwaitWriters());
    for (size_t done = 0; done < candidates.size(); done += kPagesPerFence)
      seals_.Seal(
          std::span(candidates).subspan(done, std::min(kPagesPerFence, candidates.size() - done)));
    // Writers find again that their chunks have no marks, and so need look at no word.
    seals_.BeginEpoch();
    return next;
  }

 private:
  struct Announced {
    uint64_t first;
    uint32_t page;
    bool is_table;
  };

  // Returns whether a table can be trusted.
  bool Announce(Seals::Page page, uint64_t first) {
    if (seals_.KindOf(page.number) != SealKind::kNone)
      return page.address || seals_.Check(page) != Seals::Verdict::kDamaged;
    seals_.Announce(page.number);
    announced_.push_back({first, static_cast<uint32_t>(page.number), !page.address});
    return true;
  }

  Status AwaitWriters() const {
    TRY(files_.AwaitAllWriters());
    TRY(storage_.journals().AwaitHolders());
    if (storage_.journals().locks().paging.mutex.Busy()) {
      Transaction passing(storage_.journals());
      TRY(passing.Lock(passing.locks().paging));
    }
    TRY(storage_.overwrites().RepairAbandoned());
    return storage_.memory().RepairAbandoned();
  }

  // A region that becomes writable later takes the marks away by itself.
  Status SpareMappedPages() const {
    std::vector<std::pair<InodeNumber, Interval>> mapped;
    files_.regions().ForEachOfAll([&](const Region& region) {
      if (region.direct() && __atomic_load_n(&region.writable, __ATOMIC_RELAXED))
        mapped.emplace_back(region.inode, region.bytes);
    });
    for (const auto& [inode, bytes] : mapped) {
      const Status spared = files_.WithFile(inode, [pages = bytes](const File& file) {
        return file.regions().ForEach(file, pages, [&](Region& region, Interval part) {
          return region.direct() && region.writable ? file.Unseal(part, {}) : Status();
        });
      });
      // The file may have been unmapped and deleted meanwhile.
      if (files_.regions().Has(inode, bytes)) TRY(spared);
    }
    return {};
  }

  SealKind KindAt(VirtualAddress address) {
    if (Raw(address) < kMaxFileBytes) return SealKind::kMetadata;
    if (!owned_.partition.range().Has(address))
      owned_ = *storage_.partitions().Find(storage_.memory(), address);
    return owned_.partition.exists() && owned_.owner.holds == PartitionOwner::Holds::kData
               ? SealKind::kData
               : SealKind::kMetadata;
  }

  std::vector<Seals::Candidate> Choose() {
    std::vector<Seals::Candidate> candidates;
    Seals::Unsealing others(seals_);
    for (const auto [first, number, is_table] : announced_) {
      if (!seals_.IsPending(number)) continue;
      const VirtualAddress address{first * kPageBytes};
      const Seals::Page page{number, is_table ? std::nullopt : std::optional(address)};
      if (seals_.IsInPlace(page, first) && !seals_.MayBePinned(number)) {
        candidates.push_back({number, is_table ? SealKind::kMetadata : KindAt(address)});
      } else {
        others.Add(number);
      }
    }
    others.Finish();
    return candidates;
  }

  Storage& storage_;
  Files& files_;
  const Seals& seals_;
  std::vector<Announced> announced_;
  PartitionTree::Taken owned_{};
};

}  // namespace

Status SealIdlePages(Storage& storage, Files& files, FunctionRef<Status()> rest) {
  for (uint64_t from = 0; from != Seals::kEnd;)
    from = TRY(SealingRound(storage, files).Run(from, rest));
  storage.memory().seals()->Conclude();
  return storage.memory().persistence().Health();
}

}  // namespace mssdfs
