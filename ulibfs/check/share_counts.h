#ifndef ULIBFS_CHECK_SHARE_COUNTS_H_
#define ULIBFS_CHECK_SHARE_COUNTS_H_

#include <array>
#include <map>

#include "ulibfs/format/layout.h"

namespace mssdfs {

// A volatile ShareCount for each flash page, of which most are 0.
class ShareCounts {
 public:
  using Page = std::array<ShareCount, kShareCountsPerPage>;

  ShareCount& operator[](uint64_t page) {
    return pages_[page / kShareCountsPerPage][page % kShareCountsPerPage];
  }
  // By their places in the array on the media.
  std::map<uint64_t, Page>& pages() { return pages_; }

 private:
  std::map<uint64_t, Page> pages_;
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SHARE_COUNTS_H_
