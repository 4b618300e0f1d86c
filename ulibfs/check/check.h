#ifndef ULIBFS_CHECK_CHECK_H_
#define ULIBFS_CHECK_CHECK_H_

#include <cstddef>
#include <string>
#include <vector>

#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"

// fsck's check. There is one code path, which mends what it finds: checking is mending a throwaway
// copy. repair.h carries the result over to the volume.
namespace mssdfs {

// Each names the structure and what is wrong with it. A crash that mount recovers from is none.
using Problems = std::vector<std::string>;

// What mending costs one file or directory.
struct Loss {
  // From the mildest to the worst.
  enum class Fate {
    kSuspect,  // it keeps all that it had, but some of that may be wrong
    kMoved,    // it is whole, under another name
    kChanged,  // some of its contents are gone or may be another's
    kLost,
  };

  Fate fate;
  InodeNumber inode;
  std::string why;
  std::string path;      // the name that it had; empty if that is not known
  std::string new_path;  // where it is afterwards, if not at `path`
};

// How the page table and the logs are made sound. All else is mended on top of them.
struct Groundwork {
  // The page table's task and the journal's claims have no checksums, and so may be made up.
  bool finish_task = true;
  bool free_claims = true;
  bool changes_table = false;
  std::vector<ppt_word> table_words;
};

struct Mended {
  // The files that are lost or changed.
  size_t CountDestroyed() const;

  Superblock superblock{};
  Groundwork groundwork;
  Problems problems;
  std::vector<Loss> losses;
  bool finished = false;  // or else the last problem says why not
};

// Recovers, checks and mends a copy of a volume. It does so in place, where a power cut could do
// harm. An error means that it could not be checked at all.
Result<Mended> Mend(Device& copy, Groundwork groundwork);
// The same, for the problems alone.
Result<Problems> MendDevice(Device& copy);

// Does to a volume the groundwork that Mend did to a copy of it. A power cut is harmless.
Status RepeatGroundwork(Device& device, const Groundwork& groundwork);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_CHECK_H_
