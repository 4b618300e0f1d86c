// A scrub's pass over the file data on flash.
#include <algorithm>

#include "ulibfs/check/scrub/scrub.h"
#include "ulibfs/check/scrub/snapshot_search.h"
#include "ulibfs/data/flash/flash_transfer.h"
#include "ulibfs/device/block/bounce_buffer.h"

namespace mssdfs {
namespace {

// A step ends after so many inodes, though they have nothing on flash.
constexpr uint64_t kInodesPerStep = 1 << 16;
// Each page may need a page of checksums in memory.
constexpr size_t kChecksumPagesPerCommit = 8;

// One page of a file, as it was seen with no lock.
struct PageClaim {
  InodeNumber inode;
  uint64_t index;  // in the file
  FlashPage page;
  uint32_t version;
  FlashChecksum found = 0;  // of what the device gave
};

class FlashDataScrub {
 public:
  explicit FlashDataScrub(Scrub& scrub)
      : scrub_(scrub), storage_(scrub.storage), io_(scrub.files.flash_io()) {}

  Result<bool> Run(ScrubPlace& place) {
    const Result<bool> finished = List(place);
    // The other inodes cannot be found until fsck has mended their bitmap.
    if (!finished.ok()) scrub_.NoteMetadata({});
    TRY(Read());
    std::vector<PageClaim> unprotected;
    FlashChecksums::Finder find(storage_.checksums());
    for (const PageClaim& claim : claims_) {
      const Result<FlashChecksum> checksum = find(claim.page);
      const bool is_sound =
          checksum.ok() && claim.found != 0 && (*checksum == 0 || *checksum == claim.found);
      if (!is_sound)
        TRY(WhileItHolds(claim, [&](const File& file) { return LookAgain(file, claim); }));
      if (is_sound && *checksum == 0) unprotected.push_back(claim);
    }
    scrub_.step.checked_bytes += claims_.size() * kPageBytes;
    Protect(unprotected);
    SearchSnapshots(storage_.block(), lost_);
    for (size_t i = 0; i < lost_.size(); i++)
      TRY(WhileItHolds(damaged_[i], [&](const File& file) {
        return MendOrReport(file, damaged_[i], lost_[i]);
      }));
    return !finished.ok() || *finished;
  }

 private:
  bool full() const {
    return claims_.size() + scrub_.damage.size() + kPagesPerBlock > kScrubPagesPerStep;
  }

  // Advances `blocks`.
  Status ListFile(InodeNumber number, Interval& blocks) {
    const Inode inode = TRY(storage_.inodes().Load(number));
    const bool has_data = S_ISREG(inode.cold.mode) && (inode.cold.flags & InodeCold::kStaging) == 0;
    blocks.end = has_data ? DivideUp(inode.hot.data_end, kBlockBytes) : 0;
    const ExtentMap extents(storage_, inode.hot);
    for (; !full() && (blocks.begin = TRY(extents.NextOnFlash(blocks))) < blocks.end;
         blocks.begin++) {
      TRY(extents.ForEachFlashPage(BlockInterval(blocks.begin),
                                   [&](uint64_t index, FlashPage page) {
                                     claims_.push_back({number, index, page, io_.VersionOf(page)});
                                   }));
    }
    return {};
  }

  Result<bool> List(ScrubPlace& place) {
    for (uint64_t seen = 0; seen < kInodesPerStep && !full(); seen++) {
      const InodeNumber number = TRY(storage_.inodes().NextInUse(place.position));
      if (number == InodeNumber::kNone) return true;
      const uint64_t first = Raw(number) == place.position ? place.block : 0;
      const size_t listed = claims_.size();
      Interval blocks;
      // A map that changes meanwhile is read again.
      const Status status = storage_.Reading(number, [&](uint64_t /*version*/) {
        claims_.resize(listed);
        blocks = {first, first};
        return ListFile(number, blocks);
      });
      // Only this pass can tell whose map a lost page of records held.
      if (status.code() == EIO) scrub_.damage.push_back({ScrubFinding::kMetadata, Raw(number)});
      const bool is_done = !status.ok() || blocks.empty();
      place.position = uint64_t{Raw(number)} + (is_done ? 1 : 0);
      place.block = is_done ? 0 : blocks.begin;
    }
    return false;
  }

  // In the order of the flash, so that small files share requests. The checksums of one chunk are
  // computed while the device reads the next. A chunk that cannot be read gets none.
  Status Read() {
    if (claims_.empty()) return {};
    std::byte* const buffers = TRY(BounceBuffer::Get(BounceBuffer::kReading, 2 * kChunkBytes));
    std::ranges::sort(claims_, {}, &PageClaim::page);
    std::span<PageClaim> arrived;
    std::byte* buffer = buffers;
    std::byte* other_buffer = buffers + kChunkBytes;
    const auto compute = [&] {
      for (size_t i = 0; i < arrived.size(); i++) {
        if (i + 1 < arrived.size()) PrefetchPage(other_buffer + (i + 1) * kPageBytes);
        arrived[i].found = FlashChecksumOf(other_buffer + i * kPageBytes);
      }
    };
    for (std::span<PageClaim> rest = claims_; !rest.empty(); std::swap(buffer, other_buffer)) {
      const std::span<PageClaim> chunk =
          rest.first(std::min(rest.size(), kChunkBytes / kPageBytes));
      rest = rest.subspan(chunk.size());
      std::vector<BlockRequest> requests;
      for (size_t i = 0; i < chunk.size(); i++)
        AppendRequest(requests, chunk[i].page, buffer + i * kPageBytes);
      arrived = storage_.block().Read(requests, compute).ok() ? chunk : std::span<PageClaim>();
    }
    compute();
    return {};
  }

  // Whether a reader would still need the page.
  Result<bool> Holds(const File& file, const PageClaim& claim) const {
    const InodeCold cold = file.cold();
    if (!S_ISREG(cold.mode) || (cold.flags & InodeCold::kStaging) != 0) return false;
    const uint64_t block = claim.index / kPagesPerBlock;
    const BlockState state = TRY(file.extents().Load(block));
    const Interval data =
        WithinBlock(PageInterval(claim.index).Within({0, file.hot().data_end}), block);
    return state.page(claim.index % kPagesPerBlock) == claim.page && !state.InMemory(data);
  }

  // A file with flash cannot be deleted while its lock is held. One that has gone looks damaged.
  Status WhileItHolds(const PageClaim& claim, FunctionRef<Status(const File&)> work) const {
    const Status status = scrub_.files.WithFile(claim.inode, [&](const File& file) -> Status {
      return TRY(Holds(file, claim)) ? work(file) : Status();
    });
    return status.code() == EUCLEAN || status.code() == EIO ? Status() : status;
  }

  Status LookAgain(const File& /*locked*/, const PageClaim& claim) {
    const BlockRequest request{claim.page, 1,
                               TRY(BounceBuffer::Get(BounceBuffer::kWriting, kPageBytes))};
    if (io_.ReadPages({&request, 1}).ok()) return {};
    LostPage& lost = lost_.emplace_back(
        LostPage{claim.inode, claim.index, *storage_.checksums().Find(claim.page)});
    lost.found = io_.cache().Peek(claim.page, lost.bytes.data()) &&
                 HasChecksum(lost.bytes.data(), lost.checksum);
    damaged_.push_back(claim);
    damaged_.back().version = io_.VersionOf(claim.page);
    return {};
  }

  // The newer bytes that the page has in memory stay there.
  Status Rewrite(const File& file, const PageClaim& claim, const LostPage& lost) const {
    std::byte* const bytes = TRY(BounceBuffer::Get(BounceBuffer::kWriting, kPageBytes));
    std::ranges::copy(lost.bytes, bytes);
    FlashTransfer transfer(io_);
    transfer.Add(bytes, 1);
    TRY(transfer.Send(TRY(file.flash().HasOneOwner(claim.page)) ? 1 : 0, Caching::kPeek, [] {}));
    return file.Transact([&](Transaction& transaction) -> Status {
      ExtentEditor map = file.EditExtents(transaction);
      BlockState& state = *TRY(map.Edit(claim.index / kPagesPerBlock));
      BlockState placed;
      TRY(transfer.Place(transaction, 0, {0, 1}, placed));
      state.MovePage(claim.index % kPagesPerBlock, placed.page(0));
      TRY(map.Save());
      return file.Commit(transaction);
    });
  }

  Status MendOrReport(const File& file, const PageClaim& claim, const LostPage& lost) {
    // The page may have been freed, and then have come back to the same place with other bytes.
    if (io_.VersionOf(claim.page) != claim.version &&
        *storage_.checksums().Find(claim.page) != lost.checksum)
      return {};
    if (lost.found && !scrub_.read_only && Rewrite(file, claim, lost).ok()) {
      scrub_.step.repaired++;
    } else {
      scrub_.NoteData(claim.inode, file.hot(), claim.index);
    }
    return {};
  }

  // A page that has been written since has its checksum already.
  Status AddChecksums(Transaction& transaction, std::span<const PageClaim> claims) const {
    for (const PageClaim& claim : claims) {
      TRY(storage_.flash().LockChecksums(transaction, claim.page));
      if (TRY(storage_.checksums().Find(claim.page)) != 0) continue;
      TRY(storage_.checksums().Stage(transaction, claim.page, {&claim.found, 1}));
    }
    return transaction.Commit();
  }

  void Protect(const std::vector<PageClaim>& claims) {
    for (std::span<const PageClaim> rest = claims; !rest.empty();) {
      size_t count = 1;
      const auto table_page = [&](size_t i) { return Raw(rest[i].page) / kFlashChecksumsPerPage; };
      for (size_t pages = 1; count < rest.size(); count++) {
        if (table_page(count) != table_page(count - 1) && ++pages > kChecksumPagesPerCommit) break;
      }
      const auto add = [&](Transaction& transaction) {
        return AddChecksums(transaction, rest.first(count));
      };
      if (scrub_.read_only || !storage_.Transact(add).ok())
        scrub_.step.unprotected_bytes += count * kPageBytes;
      rest = rest.subspan(count);
    }
  }

  Scrub& scrub_;
  Storage& storage_;
  const FlashIo& io_;
  std::vector<PageClaim> claims_;
  // These two have an element for each page that is damaged.
  std::vector<PageClaim> damaged_;
  std::vector<LostPage> lost_;
};

}  // namespace

Result<bool> ScrubFlashData(Scrub& scrub, ScrubPlace& place) {
  return FlashDataScrub(scrub).Run(place);
}

}  // namespace mssdfs
