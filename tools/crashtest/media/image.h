#ifndef MSSDFS_TOOLS_CRASHTEST_MEDIA_IMAGE_H_
#define MSSDFS_TOOLS_CRASHTEST_MEDIA_IMAGE_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "tools/crashtest/prng.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs::crashtest {

inline constexpr uint64_t kMemoryBytes = kMinMemoryZoneBytes;
// A volume is formatted with less than there is, so that it can grow.
inline constexpr uint64_t kMemoryMediaBytes = kMemoryBytes + kHugePageBytes;
inline constexpr uint64_t kFlashBytes = 16 * kMiB;
inline constexpr uint64_t kWordBytes = sizeof(uint64_t);
inline constexpr uint32_t kLineWords = kLineBytes / kWordBytes;
inline constexpr uint32_t kSectorWords = 512 / kWordBytes;
inline constexpr uint32_t kPageWords = kPageBytes / kWordBytes;
inline constexpr uint32_t kFirstFlashWord = kMemoryMediaBytes / kWordBytes;

// Both zones as one array of words, memory first. It starts as garbage with no zero byte. Changes
// are undone word by word, so a crash state costs what it changes rather than a copy of the zones.
class Image {
 public:
  struct Mark {
    size_t changes;
    uint64_t hash;
  };

  Image();

  std::span<std::byte> memory() {
    return {reinterpret_cast<std::byte*>(words_), kMemoryMediaBytes};
  }
  const uint64_t* words() const { return words_; }
  // Depends on the content alone, not on how it came about.
  uint64_t hash() const { return hash_; }

  // Returns whether the word changed. A store made through memory() is adopted by putting it again.
  bool Put(uint32_t index, uint64_t value) {
    const uint64_t old = adopted_[index];
    if (old == value) return false;
    changes_.push_back({index, old});
    hash_ += Mix(index, value) - Mix(index, old);
    words_[index] = adopted_[index] = value;
    return true;
  }

  // Whether a page of the memory zone has stores that have not been adopted.
  bool HasStrayStores(uint32_t first_word) const;
  void PutPage(uint32_t first_word, const std::byte* page);

  Mark mark() const { return {changes_.size(), hash_}; }
  void RollBack(Mark mark);

  // Undoes the stores through memory() that were never adopted, and returns whether there were any.
  bool DropStrayStores();

 private:
  struct Change {
    uint32_t index;
    uint64_t old;
  };

  Mapping pages_;  // shared, so that they can be mapped a second time
  uint64_t* words_;
  std::vector<uint64_t> adopted_;
  std::vector<Change> changes_;
  uint64_t hash_ = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MEDIA_IMAGE_H_
