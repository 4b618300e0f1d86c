#ifndef ULIBFS_CHECK_SURVEY_H_
#define ULIBFS_CHECK_SURVEY_H_

#include <cstdint>
#include <vector>

#include "ulibfs/check/findings.h"
#include "ulibfs/space/storage.h"

// The passes of fsck, in their order, and what they learn. Inodes, block maps and directory entries
// are the truth; bitmaps, counts, indexes and the partition tree are derived from them.
namespace mssdfs {

// A volatile bitmap, laid out as those on the media are. It grows as bits are set.
class BitSet {
 public:
  bool Test(uint64_t bit) const { return (Word(bit / 64) >> bit % 64 & 1) != 0; }
  void Set(uint64_t bit) {
    if (bit / 64 >= words_.size()) words_.resize(bit / 64 + 1);
    count_ += Test(bit) ? 0 : 1;
    words_[bit / 64] |= uint64_t{1} << bit % 64;
  }
  void Clear(uint64_t bit) {
    if (!Test(bit)) return;
    words_[bit / 64] &= ~(uint64_t{1} << bit % 64);
    count_--;
  }
  uint64_t Word(uint64_t index) const { return index < words_.size() ? words_[index] : 0; }
  uint64_t count() const { return count_; }
  // No bit from here on is set.
  uint64_t limit() const { return words_.size() * 64; }

 private:
  std::vector<uint64_t> words_;
  uint64_t count_ = 0;
};

struct OwnedPartition {
  Partition partition;
  InodeNumber owner;
  bool is_map;
};

struct Survey {
  Survey(Storage& volume, Findings& found) : storage(volume), findings(found) {}

  // Calls visit(number, inode) for each inode in use, and writes back what it changes.
  Status ForEachInode(FunctionRef<Status(InodeNumber, Inode&)> visit);

  Storage& storage;
  Findings& findings;
  BitSet inodes;
  BitSet unsettled;
  BitSet records;
  BitSet flash;
  uint64_t credited_pages = 0;
  std::vector<OwnedPartition> partitions;  // in the order of their addresses, and apart
};

// zones.cc. The two labels and the page table; returns the volume's superblock.
Result<Superblock> MendZones(Device& device, Findings& findings);
// The fixed metadata, the journal and the lanes, which it replays.
Status MendLogs(Survey& survey);

// inodes.cc. Finds the inodes in use, and which partition is whose.
Status SurveyInodes(Survey& survey);
// Frees memory that belongs to nothing.
Status ReleaseStrayMemory(Survey& survey);

// file_data.cc. Block maps, page counts and link targets.
Status MendFileData(Survey& survey);

// xattrs.cc
Status MendXattrs(Survey& survey);

// partitions.cc
Status MendPartitionTree(Survey& survey);

// allocators.cc. Bitmaps and their headers. After this, transactions work.
Status MendAllocators(Survey& survey);

// directories.cc. Makes one directory's lines, header and index sound. `admit` decides whether a
// well-formed entry for an inode in use stays.
Status MendDirectory(Survey& survey, InodeNumber number,
                     FunctionRef<Result<bool>(InodeNumber)> admit);

// tree.cc. Reachability, parents and link counts; what has no name goes to lost+found.
Status MendTree(Survey& survey);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SURVEY_H_
