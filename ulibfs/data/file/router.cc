#include "ulibfs/data/file/router.h"

#include <utility>

namespace mssdfs {
namespace {

// Write-back shares one device flush among hundreds of such writes, so they always gain by it.
constexpr uint64_t kSmallWriteBytes = kBlockBytes - kPageBytes;
// These fill the device's queue by themselves.
constexpr uint64_t kStreamWriteBytes = kMiB - kPageBytes;

bool ContinuesLastWrite(InodeNumber inode, Interval bytes) {
  thread_local std::pair<InodeNumber, uint64_t> last;
  return std::exchange(last, {inode, bytes.end}) == std::pair(inode, bytes.begin);
}

}  // namespace

bool Router::PrefersFlash(InodeNumber inode, Interval bytes) const {
  const uint64_t body = bytes.Inner(kPageBytes).size();
  if (body == 0) return false;
  const bool streaming = body >= kStreamWriteBytes && ContinuesLastWrite(inode, bytes);
  const Watermarks marks = storage_.watermarks();
  const uint64_t free = storage_.memory().free_bytes();
  if (free > marks.roomy()) costs_.NoteRoom();
  // While write-back is at work, free memory is above its low mark only because of that.
  if (free >= marks.low() + body && !costs_.under_pressure()) return false;

  if (!FlashHasRoom(body)) return false;
  if (!background() || streaming || body > marks.low() - marks.reserve) return true;
  return body >= kSmallWriteBytes && costs_.PreferDirect(body / kPageBytes);
}

Route Router::Choose(InodeNumber inode, Interval bytes, Caching caching) const {
  // A stream would push everything else out of the cache.
  if (caching == Caching::kUse && bytes.size() >= kStreamWriteBytes) caching = Caching::kPeek;
  if (split() != kAdaptiveSplit) return {split(), caching};
  return {PrefersFlash(inode, bytes) ? kMinSplit : 0, caching};
}

}  // namespace mssdfs
