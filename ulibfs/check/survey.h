#ifndef ULIBFS_CHECK_SURVEY_H_
#define ULIBFS_CHECK_SURVEY_H_

#include <cstdint>
#include <string>
#include <vector>

#include "ulibfs/check/bit_set.h"
#include "ulibfs/check/findings.h"
#include "ulibfs/check/raw_media.h"
#include "ulibfs/check/share_counts.h"
#include "ulibfs/format/directory.h"

// The passes of fsck, in their order, and what they learn. Inodes, block maps and directory entries
// are the truth; bitmaps, counts, indexes and the partition tree are derived from them. Where the
// truth contradicts itself, what was derived from it is the evidence.
namespace mssdfs {

struct OwnedPartition {
  Partition partition;
  InodeNumber owner;
  bool is_map;
};

// Text whose records are another inode's too, and which gets records of its own.
struct SharedText {
  InodeNumber inode;
  std::string name;  // of an extended attribute; empty for a symbolic link's target
  std::string text;
};

struct Survey {
  Survey(Storage& volume, Findings& found) : storage(volume), findings(found) {}

  // Calls visit(number, inode) for each inode in use, and writes back what it changes.
  Status ForEachInode(FunctionRef<Status(InodeNumber, Inode&)> visit);

  Storage& storage;
  Findings& findings;
  Marks inode_marks;
  Marks record_marks;
  Marks flash_marks;
  BitSet inodes;
  BitSet unsettled;
  BitSet records;
  BitSet flash;
  BitSet copies;  // the part of `flash` that holds evicted metadata
  ShareCounts shares;
  BitSet frozen;
  uint64_t credited_pages = 0;
  std::vector<OwnedPartition> partitions;  // in the order of their addresses, and apart
  std::vector<SharedText> shared_texts;
  BitSet shared_records;
};

// zones.cc. The two labels and the page table's header and log. `mend_table` sees to the rest of
// the page table. Returns the volume's superblock.
Result<Superblock> MendZones(Device& device, Findings& findings, const Groundwork& groundwork,
                             FunctionRef<Status(const Superblock&)> mend_table);
// The memory zone's copy of the superblock, once the journals have been replayed.
Status MendSuperblock(Storage& storage, Findings& findings);

// seals.cc. Restores the lines of the page table that its seals' parity can, before it is checked.
void MendSealedTables(Storage& storage, Findings& findings);
// Comes after the page table has been mended in another way, which has left some seals wrong.
Status DropStaleSeals(Storage& storage, Findings& findings);
// Restores the lines of metadata that parity can, and unseals the pages that it cannot.
Status MendSealedMetadata(Storage& storage, Findings& findings);
// Says which files those pages are of.
void NoteUnsealedDamage(Survey& survey);

// logs.cc. The fixed metadata, the journal and the lanes, which it replays.
Status MendLogs(Storage& storage, Findings& findings, const Groundwork& groundwork);

// evicted.cc. Forgets the copies on flash that are damaged, and notes the flash of the rest.
Status MendCopies(Survey& survey);
// Forgets the copies that lie in no partition of metadata.
Status DropStrayCopies(Survey& survey);
// Frees a range in both zones. It is for the passes before MendAllocators.
Status ReleaseStored(Survey& survey, VirtualRange range);
// allocators.cc. Reads the bitmaps before anything changes them.
Status LoadMarks(Survey& survey);

// inodes.cc. Finds the inodes in use, and mends what each can show to be wrong by itself.
Status SurveyInodes(Survey& survey);

// flash_owners.cc. Decides which record is whose block map.
Status AssignSmallMaps(Survey& survey);

// partition_owners.cc. Decides which partition is whose.
Status AssignPartitions(Survey& survey);
// Frees the memory in `space` that lies outside `owned`, which are in order.
Status ReleaseGaps(MemoryZone& memory, Findings& findings, Interval space,
                   std::span<const VirtualRange> owned);
// Frees the memory that is in no inode's partition.
Status ReleaseStrayMemory(Survey& survey);

// flash_owners.cc. Decides which flash is whose, and clears the block map entries that lose.
Status AssignFlash(Survey& survey);

// file_data.cc. Block maps, page counts and link targets.
Status MendFileData(Survey& survey);

// xattrs.cc
Status MendXattrs(Survey& survey);

// partitions.cc
Status MendPartitionTree(Survey& survey);

// sharing.cc. Derives the share counts from the block maps, and `frozen` from the snapshots.
Status MendSharing(Survey& survey);

// allocators.cc. Bitmaps and their headers. After this, transactions work.
Status MendAllocators(Survey& survey);

// shared_records.cc. Gives each of `shared_texts` its own records.
Status CopySharedRecords(Survey& survey);

// directories.cc. Makes one directory's lines, header and index sound. `admit` decides whether a
// well-formed entry for an inode in use stays.
using AdmitEntry = FunctionRef<Result<bool>(const DirectoryLine& entry, uint32_t line)>;
Status MendDirectory(Survey& survey, InodeNumber number, AdmitEntry admit);
// Calls visit(entry, line) for what looks like an entry in a directory that is not yet mended.
Status ScanEntries(const Storage& storage, InodeNumber directory,
                   FunctionRef<void(const DirectoryLine&, uint32_t)> visit);

// tree.cc. Reachability, parents and link counts; what has no name goes to lost+found.
Status MendTree(Survey& survey);

// losses.cc. Finds the paths of the files that were harmed.
std::vector<Loss> NameLosses(const Survey& survey);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SURVEY_H_
