#ifndef ULIBFS_JOURNAL_STAGED_LINES_H_
#define ULIBFS_JOURNAL_STAGED_LINES_H_

#include <array>
#include <cstdint>
#include <cstring>
#include <memory>
#include <unordered_map>
#include <vector>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A transaction's private copies of the lines that it changes. They keep their addresses until
// Clear, and a small transaction allocates nothing. The caller holds the metadata lock.
class StagedLines {
 public:
  using Words = std::array<uint64_t, kLineBytes / sizeof(uint64_t)>;

  struct Line {
    // A bit for each word that has been edited, found with no branch: none could be predicted.
    unsigned ChangedWords() const {
      unsigned mask = 0;
#pragma GCC unroll 8
      for (size_t word = 0; word < original.size(); word++)
        mask |= static_cast<unsigned>(EditedWord(word) != original[word]) << word;
      return mask;
    }
    uint64_t EditedWord(size_t word) const {
      uint64_t value = 0;
      std::memcpy(&value, &edited[word * sizeof(value)], sizeof(value));
      return value;
    }

    alignas(kLineBytes) std::array<std::byte, kLineBytes> edited;
    Words original;
    uint64_t* media;
  };

  size_t size() const { return addresses_.size(); }
  VirtualAddress address(size_t index) const { return addresses_[index]; }
  Line& line(size_t index) const { return (*chunks_[index / kChunkLines])[index % kChunkLines]; }

  Line* Find(VirtualAddress address) const {
    if (size() > kChunkLines) {
      const auto found = index_.find(address);
      return found == index_.end() ? nullptr : &line(found->second);
    }
    for (size_t i = 0; i < size(); i++) {
      if (addresses_[i] == address) return &line(i);
    }
    return nullptr;
  }

  Line& Add(VirtualAddress address) {
    if (size() == chunks_.size() * kChunkLines) chunks_.push_back(std::make_unique<Chunk>());
    addresses_.push_back(address);
    while (size() > kChunkLines && index_.size() < size()) {
      index_.emplace(addresses_[index_.size()], index_.size());
    }
    return line(size() - 1);
  }

  void Clear() {
    constexpr size_t kKeptChunks = 16;
    if (!index_.empty()) index_ = {};
    if (chunks_.size() > kKeptChunks) chunks_.resize(kKeptChunks);
    addresses_.clear();
  }

 private:
  static constexpr size_t kChunkLines = 32;
  using Chunk = std::array<Line, kChunkLines>;

  std::vector<VirtualAddress> addresses_;
  std::vector<std::unique_ptr<Chunk>> chunks_;
  std::unordered_map<VirtualAddress, size_t> index_;  // once a search would be slow
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_STAGED_LINES_H_
