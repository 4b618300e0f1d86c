#ifndef ULIBFS_CHECK_EXPECTATIONS_H_
#define ULIBFS_CHECK_EXPECTATIONS_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "ulibfs/check/raw_media.h"

// What the metadata says of the memory that the virtual space should have. It is the evidence by
// which fsck tells where a page belongs.
namespace mssdfs {

// What a page is for.
enum class PageRole { kFixed, kInodes, kData, kLines, kBlockMap, kIndex };

// The role of an inode's partition, and of its map.
PageRole RoleOfPartition(const Inode& inode);
PageRole RoleOfMap(const Inode& inode);

// How much the content of `page` speaks for its being `offset` bytes into a structure of this role:
// kStrongEvidence, its negative, or 0 if it does not tell. `owner` is kNone for the volume's own.
inline constexpr int kStrongEvidence = 4;
int WeighContent(const Storage& storage, PageRole role, InodeNumber owner, uint64_t offset,
                 const std::byte* page);

// The holes below a regular file's `data_end` or `reserved_end` that flash does not fill, in pages.
Result<std::vector<Interval>> FindHoles(const Storage& storage, const Inode& inode);

// Intervals here are of virtual pages.
class Expectations {
 public:
  // Holes that should have memory, or that may, if they are not `required`.
  struct Want {
    Interval pages;
    bool required;
    PageRole role;
    InodeNumber owner;
    Interval structure;  // that the holes are in
  };

  // Reads as much of the metadata as the page table reaches, and trusts none of it.
  explicit Expectations(const Storage& storage);

  // In the order of their first pages.
  const std::vector<Want>& wants() const { return wants_; }
  // Null if nothing wants the page.
  const Want* WantAt(uint64_t page) const;
  // How many of the pages are wanted, and how many are required.
  struct Demand {
    uint64_t wanted = 0;
    uint64_t required = 0;
  };
  Demand DemandIn(Interval pages) const;
  // Whether each of the pages lies in something that may have memory.
  bool Allows(Interval pages) const;

 private:
  Status WantHoles(Want want);
  Status ExpectSlots(const SlotTable& table, PageRole role);
  Status ExpectInode(InodeNumber number, const Inode& inode);
  Status ExpectSparseLines(InodeNumber number, const InodeHot& hot, Interval pages);
  Status ExpectFileData(InodeNumber number, const Inode& inode);
  std::vector<Want>::const_iterator FirstWantAfter(uint64_t page) const;

  const Storage& storage_;
  std::vector<Want> wants_;
  std::vector<Interval> allowed_;  // sorted and apart
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_EXPECTATIONS_H_
