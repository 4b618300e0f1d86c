#ifndef ULIBFS_CHECK_SCRUB_SCRUB_STEP_H_
#define ULIBFS_CHECK_SCRUB_SCRUB_STEP_H_

#include <cstdint>

namespace mssdfs {

// A scrub goes in steps, between which the volume remembers nothing of it.

// Zeros are the start.
struct ScrubPlace {
  enum Pass : uint64_t { kSealedPages, kMetadataCopies, kFlashData, kSealing, kFinished };

  Pass pass;
  uint64_t position;  // a virtual page, or an inode
  uint64_t block;
};

struct ScrubStep {
  ScrubPlace next;
  uint64_t checked_bytes;
  uint64_t repaired;           // pages
  uint64_t unprotected_bytes;  // on flash, for whose checksums there is no room
};

// What could not be mended.
struct ScrubFinding {
  enum Kind : uint32_t {
    kData,
    kMetadata,  // of this inode, or with 0 of the volume
    kInodes,    // the page of them that starts with this one
  };

  Kind kind;
  uint32_t inode;
  uint64_t offset = 0;
  uint64_t length = 0;
};

inline constexpr uint64_t kScrubPagesPerStep = 8192;
inline constexpr uint64_t kMostDamagePerStep = kScrubPagesPerStep + 64;

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SCRUB_SCRUB_STEP_H_
