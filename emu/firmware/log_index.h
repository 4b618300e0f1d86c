#ifndef EMU_FIRMWARE_LOG_INDEX_H_
#define EMU_FIRMWARE_LOG_INDEX_H_

#include <array>
#include <memory>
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
  static constexpr int kLevels = 6;

  // The skip list of one partition. Each level has its own small array, so that a search stays in
  // the CPU's cache. A node is its place in level 0.
  class Partition {
   public:
    Partition();

    // These two return 0 if there is no such node.
    uint16_t Find(uint16_t page) const;
    uint16_t FirstFrom(uint16_t page) const;
    uint16_t FindOrAdd(uint16_t page, int height);
    void Erase(uint16_t page);
    uint16_t PageOf(uint16_t node) const { return levels_[0].links[node].page; }
    std::vector<Chunk>& ChunksOf(uint16_t node) { return chunks_[node]; }
    uint64_t bytes() const;

   private:
    // Link 0 is a level's head, and as a `next` its end.
    struct Link {
      uint16_t page;
      uint16_t next;
      uint16_t down;
    };
    struct Level {
      std::vector<Link> links;
      uint16_t unused = 0;  // a list of its own
    };
    using Path = std::array<uint16_t, kLevels>;

    // The first node from the page on. `before` gets the link before it on each level.
    uint16_t Seek(uint16_t page, Path& before) const;

    std::array<Level, kLevels> levels_;
    std::vector<std::vector<Chunk>> chunks_;
  };

  Partition* PartitionOf(PageNumber page) const;

  std::vector<std::unique_ptr<Partition>> partitions_;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_LOG_INDEX_H_
