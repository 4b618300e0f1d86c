#ifndef TESTS_FAULTS_DAMAGE_TARGETS_H_
#define TESTS_FAULTS_DAMAGE_TARGETS_H_

#include <array>
#include <cstdint>
#include <map>
#include <vector>

#include "tests/faults/damage/image.h"

namespace mssdfs {

// Where a sound image's metadata lies. Every place is an offset in the image.
struct Targets {
  enum Kind {
    kTableHeader,
    kTableLog,
    kTables,
    kSuperblocks,
    kHeaders,
    kJournal,
    kOverwriteLog,
    kBitmaps,
    kInodes,
    kRecords,
    kDirectories,
    kMaps,
    kEvictionMap,
    kKinds
  };

  explicit Targets(const Image& image);

  // The lines in use. Damage picks a kind first, so that the small structures get their share.
  std::array<std::vector<uint64_t>, kKinds> lines;
  // The first pages of what has a checksum.
  std::array<uint64_t, 2> superblocks;
  uint64_t journal;
  std::vector<uint64_t> lanes;
  // The entries of the page table through which the lanes are found.
  std::vector<uint64_t> lane_entries;
  // Whose each line is, of those that hold an inode, a directory, a block map or an inode's record.
  std::map<uint64_t, InodeNumber> owners;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_TARGETS_H_
