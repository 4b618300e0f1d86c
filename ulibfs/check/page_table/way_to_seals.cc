#include "ulibfs/check/page_table/way_to_seals.h"

#include <algorithm>
#include <memory>
#include <vector>

#include "ulibfs/device/memory/parity.h"

namespace mssdfs {
namespace {

class WayToSeals {
 public:
  WayToSeals(Storage& storage, std::span<std::byte> zone, const ppt& table)
      : storage_(storage), zone_(zone), table_(table) {}

  std::optional<uint64_t> Mend() {
    for (const uint64_t page : ListTables()) {
      for (uint64_t holder = table_.first_page; holder < table_.end_page; holder++) {
        if (!ppt_page_in_use(&table_, holder)) continue;
        const uint64_t word = ppt_page(&table_, holder)[page % kChunkPages];
        if (KindOfSeal(page, word) != SealKind::kMetadata) continue;
        if (Checksum(BytesOf(page), kPageBytes) == static_cast<uint32_t>(word)) break;
        if (MendTable(page, static_cast<uint32_t>(word), holder)) return page;
      }
    }
    return {};
  }

 private:
  std::byte* BytesOf(uint64_t page) const { return &zone_[page * kPageBytes]; }

  // From the root down, since what lies under a damaged table may be anything.
  std::vector<uint64_t> ListTables() const {
    std::vector<uint64_t> tables;
    const auto add = [&](VirtualAddress address) {
      ppt_run run{};
      ppt_lookup(&table_, Raw(address) / kPageBytes, &run);
      for (int level = PPT_TOP_LEVEL; level >= 0; level--) {
        if (std::ranges::count(tables, run.tables[level]) == 0) tables.push_back(run.tables[level]);
      }
    };
    add(kSealHeaderAddress);
    const VirtualRange seals = SealTableFor(table_.pages);
    for (uint64_t at = 0; at < seals.bytes; at += kHugePageBytes) add(seals.start + at);
    add(seals.start + (seals.bytes - 1));
    return tables;
  }

  // The parity's pages were taken together with the page of words, and so lie soon after it.
  bool MendTable(uint64_t page, uint32_t checksum, uint64_t words_page) {
    Persistence& persistence = storage_.memory().persistence();
    const PageLines found = LinesOfPage(BytesOf(page));
    const uint64_t within = Raw(ParityAddress(page)) % kPageBytes;
    for (uint64_t holder = words_page + 1;
         holder < std::min(words_page + 2 * kChunkPages, table_.pages); holder++) {
      PageLines lines = found;
      const ParityLine* const line = RestoreLine(lines, BytesOf(holder) + within, checksum);
      if (line == nullptr) continue;
      const auto index = static_cast<size_t>(line - lines.data());
      const auto store = [&](const ParityLine& bytes) {
        persistence.Copy(BytesOf(page) + index * kLineBytes, bytes.data(), kLineBytes,
                         Site::kMendFlush);
        persistence.Fence(Site::kMendFence);
      };
      store(*line);
      if (storage_.UseSeals().ok() && storage_.memory().seals() != nullptr) return true;
      store(found[index]);
    }
    return false;
  }

  Storage& storage_;
  const std::span<std::byte> zone_;
  const ppt& table_;
};

}  // namespace

std::optional<uint64_t> MendWayToSeals(Storage& storage) {
  MemoryZone& memory = storage.memory();
  if (!storage.layout().has_groups || memory.seals() != nullptr) return {};
  // After a rollback there are none yet.
  const Result<Superblock> superblock = memory.Load<Superblock>(kSuperblockAddress);
  if (superblock.ok() && *superblock == storage.superblock() && storage.UseSeals().ok()) return {};
  const Result<std::span<std::byte>> zone = memory.WritableMedia();
  const auto table = std::make_unique<ppt>();
  if (!zone.ok() || ppt_open(table.get(), zone->data(), zone->size(), nullptr) != 0) return {};
  return WayToSeals(storage, *zone, *table).Mend();
}

}  // namespace mssdfs
