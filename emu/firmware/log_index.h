#ifndef EMU_FIRMWARE_LOG_INDEX_H_
#define EMU_FIRMWARE_LOG_INDEX_H_

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "emu/firmware/media.h"

namespace mssdfs::firmware {

// Finds a line's slot in the write log, in three layers: a table of 16 MiB partitions, in each a
// skip list of pages, and for each page its chunks in order.
class LogIndex {
 public:
  // Lines that are consecutive both in their page and in the log.
  struct [[gnu::packed]] Chunk {
    uint32_t slot;
    uint8_t line;
    uint8_t lines;
  };

  bool empty() const { return pages_ == 0; }
  // The memory that it has taken, less the allocator's own.
  uint64_t bytes() const;

  std::optional<uint32_t> Find(LineAddress address) const;
  std::span<const Chunk> ChunksOf(PageNumber page) const;
  // The lowest page from `page` on.
  std::optional<PageNumber> FirstFrom(PageNumber page) const;

  // These two return the slot that the line had.
  std::optional<uint32_t> Insert(LineAddress address, uint32_t slot);
  std::optional<uint32_t> Erase(LineAddress address);
  void ErasePage(PageNumber page);

 private:
  static constexpr uint32_t kPartitionPages = 16 * kMiB / kPageBytes;
  static constexpr int kLevels = 7;

  // Nodes are numbered within their partition. Number 0 is the list's head, and as a link its end.
  struct Node {
    uint16_t page;
    std::array<uint16_t, kLevels> next;
  };
  using Path = std::array<uint16_t, kLevels>;
  struct Partition {
    // The first node at or after the page. `before` gets the node before it on each level.
    uint16_t Seek(uint16_t page, Path& before) const;

    std::vector<Node> nodes;
    std::vector<std::vector<Chunk>> chunks;  // apart, so that a search touches little memory
    std::vector<uint16_t> unused;
  };

  // 0 if there is none.
  uint16_t NodeOf(PageNumber page) const;
  std::vector<Chunk>& FindOrAdd(PageNumber page);

  std::vector<Partition> partitions_;
  uint64_t pages_ = 0;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_LOG_INDEX_H_
