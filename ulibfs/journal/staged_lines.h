#ifndef ULIBFS_JOURNAL_STAGED_LINES_H_
#define ULIBFS_JOURNAL_STAGED_LINES_H_

#include <array>
#include <cstdint>
#include <cstring>
#include <memory>
#include <unordered_map>
#include <utility>
#include <vector>

#include "ulibfs/base/small_vector.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A transaction's private copies of the lines that it changes. They keep their addresses until
// Clear, and a small transaction allocates nothing.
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

    alignas(16) std::array<std::byte, kLineBytes> edited;
    Words original;
    uint64_t* media;  // null if its page had no memory
  };

  static constexpr size_t kChunkLines = 16;

  size_t size() const { return addresses_.size(); }
  VirtualAddress address(size_t index) const { return addresses_[index]; }
  const Line& line(size_t index) const {
    return index < kChunkLines ? first_[index]
                               : (*more_->chunks[index / kChunkLines - 1])[index % kChunkLines];
  }

  Line& line(size_t index) { return const_cast<Line&>(std::as_const(*this).line(index)); }

  const Line* Find(VirtualAddress address) const {
    if (size() > kSearchedLines) [[unlikely]] {
      const auto found = more_->index.find(address);
      return found == more_->index.end() ? nullptr : &line(found->second);
    }
    for (size_t i = 0; i < size(); i++) {
      if (addresses_[i] == address) return &line(i);
    }
    return nullptr;
  }
  Line* Find(VirtualAddress address) {
    return const_cast<Line*>(std::as_const(*this).Find(address));
  }

  Line& Add(VirtualAddress address, const Words& original, uint64_t* media) {
    addresses_.push_back(address);
    if (size() > kChunkLines) [[unlikely]] {
      Spill();
    }
    Line& added = line(size() - 1);
    added.media = media;
    added.original = original;
    std::memcpy(added.edited.data(), original.data(), kLineBytes);
    return added;
  }

  void Clear() {
    more_.reset();
    addresses_.clear();
  }

 private:
  static constexpr size_t kSearchedLines = 4 * kChunkLines;
  using Chunk = std::array<Line, kChunkLines>;

  struct More {
    std::vector<std::unique_ptr<Chunk>> chunks;
    std::unordered_map<VirtualAddress, size_t> index;  // once a search would be slow
  };

  [[gnu::noinline]] void Spill() {
    if (more_ == nullptr) more_ = std::make_unique<More>();
    if (size() > (more_->chunks.size() + 1) * kChunkLines)
      more_->chunks.push_back(std::make_unique_for_overwrite<Chunk>());
    while (size() > kSearchedLines && more_->index.size() < size())
      more_->index.emplace(addresses_[more_->index.size()], more_->index.size());
  }

  SmallVector<VirtualAddress, kChunkLines> addresses_;
  Chunk first_;
  std::unique_ptr<More> more_;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_STAGED_LINES_H_
