#include "emu/firmware/log_index.h"

#include <algorithm>
#include <bit>
#include <utility>

namespace mssdfs::firmware {
namespace {

using Chunk = LogIndex::Chunk;

// A quarter of the nodes on each level reach the next. A hash, so that runs repeat.
int HeightOf(PageNumber page) {
  const uint64_t hash = (page + uint64_t{1}) * 0x9e3779b97f4a7c15;
  return 1 + std::countl_zero(hash) / 2;
}

// The chunk that has the line, or else the first after it.
template <typename Chunks>
auto ChunkFrom(Chunks& chunks, uint8_t line) {
  return std::find_if(chunks.begin(), chunks.end(),
                      [line](const Chunk& chunk) { return chunk.line + chunk.lines > line; });
}

std::optional<uint32_t> Cut(std::vector<Chunk>& chunks, uint8_t line) {
  const auto chunk = ChunkFrom(chunks, line);
  if (chunk == chunks.end() || chunk->line > line) return {};
  const uint8_t before = line - chunk->line;
  const uint32_t slot = chunk->slot + before;
  const Chunk after{slot + 1, static_cast<uint8_t>(line + 1),
                    static_cast<uint8_t>(chunk->lines - before - 1)};
  if (before != 0) {
    chunk->lines = before;
    if (after.lines != 0) chunks.insert(chunk + 1, after);
  } else if (after.lines != 0) {
    *chunk = after;
  } else {
    chunks.erase(chunk);
  }
  return slot;
}

template <typename T>
uint64_t BytesTaken(const std::vector<T>& vector) {
  return vector.capacity() * sizeof(T);
}

// By a half, since doubling would take a full partition, with its head, to twice what it needs.
template <typename T>
uint16_t AddOne(std::vector<T>& vector) {
  if (vector.size() == vector.capacity()) vector.reserve(vector.size() * 3 / 2 + 2);
  vector.emplace_back();
  return static_cast<uint16_t>(vector.size() - 1);
}

}  // namespace

LogIndex::Partition::Partition() : chunks_(1) {
  for (Level& level : levels_) level.links.resize(1);
}

uint16_t LogIndex::Partition::Seek(uint16_t page, Path& before) const {
  uint16_t at = 0;
  for (int level = kLevels - 1; level >= 0; level--) {
    const Link* links = levels_[level].links.data();
    for (uint16_t next = 0; (next = links[at].next) != 0 && links[next].page < page;) at = next;
    before[level] = at;
    at = links[at].down;
  }
  return levels_[0].links[before[0]].next;
}

uint16_t LogIndex::Partition::FirstFrom(uint16_t page) const {
  Path before;
  return Seek(page, before);
}

uint16_t LogIndex::Partition::Find(uint16_t page) const {
  const uint16_t node = FirstFrom(page);
  return PageOf(node) == page ? node : 0;
}

uint16_t LogIndex::Partition::FindOrAdd(uint16_t page, int height) {
  Path before;
  const uint16_t found = Seek(page, before);
  if (found != 0 && PageOf(found) == page) return found;
  uint16_t below = 0;
  for (int index = 0; index < std::min(height, kLevels); index++) {
    Level& level = levels_[index];
    const uint16_t link = level.unused != 0
                              ? std::exchange(level.unused, level.links[level.unused].next)
                              : AddOne(level.links);
    level.links[link] = {page, std::exchange(level.links[before[index]].next, link), below};
    below = link;
  }
  if (chunks_.size() < levels_[0].links.size()) AddOne(chunks_);
  const uint16_t node = levels_[0].links[before[0]].next;
  // The allocator gives no less.
  chunks_[node].reserve(4);
  return node;
}

void LogIndex::Partition::Erase(uint16_t page) {
  Path before;
  Seek(page, before);
  for (int index = 0; index < kLevels; index++) {
    Level& level = levels_[index];
    const uint16_t link = level.links[before[index]].next;
    if (link == 0 || level.links[link].page != page) return;
    level.links[before[index]].next =
        std::exchange(level.links[link].next, std::exchange(level.unused, link));
    if (index == 0) chunks_[link] = std::vector<Chunk>();
  }
}

uint64_t LogIndex::Partition::bytes() const {
  uint64_t sum = sizeof(*this) + BytesTaken(chunks_);
  for (const Level& level : levels_) sum += BytesTaken(level.links);
  for (const std::vector<Chunk>& chunks : chunks_) sum += BytesTaken(chunks);
  return sum;
}

LogIndex::Partition* LogIndex::PartitionOf(PageNumber page) const {
  const uint32_t index = page / kPartitionPages;
  return index < partitions_.size() ? partitions_[index].get() : nullptr;
}

std::span<const Chunk> LogIndex::ChunksOf(PageNumber page) const {
  Partition* partition = PartitionOf(page);
  if (partition == nullptr) return {};
  return partition->ChunksOf(partition->Find(page % kPartitionPages));
}

std::optional<uint32_t> LogIndex::Find(LineAddress address) const {
  const std::span<const Chunk> chunks = ChunksOf(address.page);
  const auto chunk = ChunkFrom(chunks, address.line);
  if (chunk == chunks.end() || chunk->line > address.line) return {};
  return chunk->slot + (address.line - chunk->line);
}

std::optional<PageNumber> LogIndex::FirstFrom(PageNumber page) const {
  uint16_t within = page % kPartitionPages;
  for (uint32_t index = page / kPartitionPages; index < partitions_.size(); index++, within = 0) {
    const Partition* partition = partitions_[index].get();
    const uint16_t node = partition == nullptr ? 0 : partition->FirstFrom(within);
    if (node != 0) return index * kPartitionPages + partition->PageOf(node);
  }
  return {};
}

std::optional<uint32_t> LogIndex::Insert(LineAddress address, uint32_t slot) {
  const uint32_t index = address.page / kPartitionPages;
  if (index >= partitions_.size()) partitions_.resize(index + 1);
  if (partitions_[index] == nullptr) partitions_[index] = std::make_unique<Partition>();
  Partition& partition = *partitions_[index];
  std::vector<Chunk>& chunks = partition.ChunksOf(
      partition.FindOrAdd(address.page % kPartitionPages, HeightOf(address.page)));
  const std::optional<uint32_t> replaced = Cut(chunks, address.line);
  const auto next = ChunkFrom(chunks, address.line);
  if (next != chunks.begin()) {
    Chunk& last = next[-1];
    if (last.line + last.lines == address.line && last.slot + last.lines == slot) {
      last.lines++;
      return replaced;
    }
  }
  chunks.insert(next, {slot, address.line, 1});
  return replaced;
}

std::optional<uint32_t> LogIndex::Erase(LineAddress address) {
  Partition* partition = PartitionOf(address.page);
  const uint16_t node = partition == nullptr ? 0 : partition->Find(address.page % kPartitionPages);
  if (node == 0) return {};
  const std::optional<uint32_t> erased = Cut(partition->ChunksOf(node), address.line);
  if (partition->ChunksOf(node).empty()) ErasePage(address.page);
  return erased;
}

void LogIndex::ErasePage(PageNumber page) {
  if (Partition* partition = PartitionOf(page)) partition->Erase(page % kPartitionPages);
}

uint64_t LogIndex::bytes() const {
  uint64_t sum = BytesTaken(partitions_);
  for (const auto& partition : partitions_) sum += partition == nullptr ? 0 : partition->bytes();
  return sum;
}

}  // namespace mssdfs::firmware
