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

}  // namespace

uint16_t LogIndex::Partition::Seek(uint16_t page, Path& before) const {
  uint16_t at = 0;
  for (int level = kLevels - 1; level >= 0; level--) {
    for (uint16_t next = 0; (next = nodes[at].next[level]) != 0 && nodes[next].page < page;) {
      at = next;
    }
    before[level] = at;
  }
  return nodes[at].next[0];
}

uint16_t LogIndex::NodeOf(PageNumber page) const {
  if (page / kPartitionPages >= partitions_.size()) return 0;
  const Partition& partition = partitions_[page / kPartitionPages];
  if (partition.nodes.empty()) return 0;
  Path before;
  const uint16_t node = partition.Seek(page % kPartitionPages, before);
  return partition.nodes[node].page == page % kPartitionPages ? node : 0;
}

std::span<const Chunk> LogIndex::ChunksOf(PageNumber page) const {
  const uint16_t node = NodeOf(page);
  if (node == 0) return {};
  return partitions_[page / kPartitionPages].chunks[node];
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
    const Partition& partition = partitions_[index];
    Path before;
    const uint16_t node = partition.nodes.empty() ? 0 : partition.Seek(within, before);
    if (node != 0) return index * kPartitionPages + partition.nodes[node].page;
  }
  return {};
}

std::vector<Chunk>& LogIndex::FindOrAdd(PageNumber page) {
  if (page / kPartitionPages >= partitions_.size()) partitions_.resize(page / kPartitionPages + 1);
  Partition& partition = partitions_[page / kPartitionPages];
  const auto add_node = [&partition] {
    // Doubling would take a full partition, with its head, to twice what it needs.
    if (partition.nodes.size() == kPartitionPages / 2) {
      partition.nodes.reserve(kPartitionPages + 1);
      partition.chunks.reserve(kPartitionPages + 1);
    }
    partition.nodes.emplace_back();
    partition.chunks.emplace_back();
    return static_cast<uint16_t>(partition.nodes.size() - 1);
  };
  if (partition.nodes.empty()) add_node();
  const uint16_t within = page % kPartitionPages;
  Path before;
  uint16_t node = partition.Seek(within, before);
  if (node != 0 && partition.nodes[node].page == within) return partition.chunks[node];

  if (partition.unused.empty()) {
    node = add_node();
  } else {
    node = partition.unused.back();
    partition.unused.pop_back();
  }
  partition.nodes[node] = {within, {}};
  for (int level = 0; level < std::min(HeightOf(page), kLevels); level++) {
    partition.nodes[node].next[level] =
        std::exchange(partition.nodes[before[level]].next[level], node);
  }
  pages_++;
  return partition.chunks[node];
}

std::optional<uint32_t> LogIndex::Insert(LineAddress address, uint32_t slot) {
  std::vector<Chunk>& chunks = FindOrAdd(address.page);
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
  const uint16_t node = NodeOf(address.page);
  if (node == 0) return {};
  std::vector<Chunk>& chunks = partitions_[address.page / kPartitionPages].chunks[node];
  const std::optional<uint32_t> erased = Cut(chunks, address.line);
  if (chunks.empty()) ErasePage(address.page);
  return erased;
}

void LogIndex::ErasePage(PageNumber page) {
  if (NodeOf(page) == 0) return;
  Partition& partition = partitions_[page / kPartitionPages];
  Path before;
  const uint16_t node = partition.Seek(page % kPartitionPages, before);
  for (int level = 0; level < kLevels; level++) {
    uint16_t& link = partition.nodes[before[level]].next[level];
    if (link == node) link = partition.nodes[node].next[level];
  }
  partition.chunks[node] = std::vector<Chunk>();
  partition.unused.push_back(node);
  pages_--;
}

uint64_t LogIndex::bytes() const {
  const auto taken = [](const auto& vector) { return vector.capacity() * sizeof(vector[0]); };
  uint64_t sum = taken(partitions_);
  for (const Partition& partition : partitions_) {
    sum += taken(partition.nodes) + taken(partition.chunks) + taken(partition.unused);
    for (const std::vector<Chunk>& chunks : partition.chunks) sum += taken(chunks);
  }
  return sum;
}

}  // namespace mssdfs::firmware
