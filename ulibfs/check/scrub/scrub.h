#ifndef ULIBFS_CHECK_SCRUB_SCRUB_H_
#define ULIBFS_CHECK_SCRUB_SCRUB_H_

#include <vector>

#include "ulibfs/check/scrub/scrub_step.h"
#include "ulibfs/data/files.h"
#include "ulibfs/data/sealing/sealer.h"
#include "ulibfs/data/write_back/evictor.h"

namespace mssdfs {

// One step of checking a volume that is in use against its checksums. A pass reads with no lock,
// and looks again at whatever seems wrong, in a way that no writer can mislead.
struct Scrub {
  void NoteMetadata(std::optional<VirtualAddress> page);
  // It leaves out what lies past the end of the data.
  void NoteData(InodeNumber inode, const InodeHot& hot, uint64_t page);

  Storage& storage;
  Files& files;
  Evictor& evictor;
  Sealer& sealer;
  const bool read_only;
  ScrubStep step = {};
  std::vector<ScrubFinding> damage = {};
};

// The caller holds no lock.
Status TakeStep(Scrub& scrub, ScrubPlace from);

// The passes. Each moves on from `place`, and returns whether it has reached its end.

// sealed_pages.cc
Result<bool> ScrubSealedPages(Scrub& scrub, ScrubPlace& place);
// metadata_copies.cc
Result<bool> ScrubMetadataCopies(Scrub& scrub, ScrubPlace& place);
// flash_data.cc. It also gives checksums to the pages that have none.
Result<bool> ScrubFlashData(Scrub& scrub, ScrubPlace& place);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SCRUB_SCRUB_H_
