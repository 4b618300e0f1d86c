#ifndef ULIBFS_DATA_UPDATE_UPDATE_H_
#define ULIBFS_DATA_UPDATE_UPDATE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "ulibfs/data/extents/block_state.h"
#include "ulibfs/data/update/flash_write.h"
#include "ulibfs/data/update/route.h"
#include "ulibfs/data/update/stamp.h"

namespace mssdfs {

// Bytes that went down each path.
struct Traffic {
  void operator+=(Traffic more) {
    byte_path += more.byte_path;
    block_path += more.block_path;
  }

  uint64_t byte_path = 0;
  uint64_t block_path = 0;
};

// What a file's size and times become in the step that completes a call.
struct Completion {
  uint64_t data_end = 0;  // each at least this
  uint64_t min_size = 0;
};

Status StageCompletion(const File& file, Transaction& transaction, Completion completion);

// One change to a stretch of a file: a head, a body and a tail, each on its own path, committed
// together. If it fails, readers have seen nothing of it.
class Update {
 public:
  struct Hole {};

  // A write of at most kChunkBytes, unless all of it goes to memory. Null `data` means zeros.
  // `sent` is null, or has sent the route's body already.
  Update(const File& file, Interval bytes, const std::byte* data, Route route,
         FlashWrite* sent = nullptr);
  // A hole of any size. The partial pages at its ends are zeroed.
  Update(const File& file, Interval bytes, Hole hole);

  // Whether Run can be all or nothing: the memory pieces that overwrite data fit the journal.
  bool CanBeAtomic() const;

  // Divides the stretch anew, so that each page stays in its zone and holes go to flash, and lets
  // Run use the last pages of memory. Returns the pieces for flash. See full_volume.h.
  Result<std::vector<Interval>> KeepZones();

  // Any stored bytes between the file's data and the stretch are zero already.
  Result<Traffic> Run(bool atomic, std::optional<Completion> completion);

 private:
  enum class Path { kMemory, kFlash, kSent, kHole };
  struct Piece {
    Interval bytes;
    Path path = Path::kMemory;
    bool hidden = false;  // in memory, where no reader looks until the commit
  };

  const Piece& body() const { return thirds_[1]; }
  void Divide(Interval body, Path body_path);
  const std::byte* Source(uint64_t offset) const;
  void NoteMemoryPieces(uint64_t block, BlockState& state) const;
  Status MakeRoomForRanges();
  Status BackPieces();
  Result<bool> Hidden(Interval bytes) const;
  Status GatherFlashPieces();
  Status SendFlashPieces();
  Status CopyToMemory(bool hidden);
  Status StageBlocks(Transaction& transaction);
  Status Commit(bool atomic, std::optional<Completion> completion);

  const File& file_;
  const Interval bytes_;
  const std::byte* const data_;
  std::array<Piece, 3> thirds_;  // the head, the body and the tail
  std::vector<Piece> by_zone_;
  std::span<Piece> pieces_ = thirds_;  // they meet at page boundaries; any may be empty
  bool keeps_zones_ = false;
  const Route route_ = {0, Caching::kPeek};
  FlashWrite flash_;
  FlashWrite* const sent_ = nullptr;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_UPDATE_H_
