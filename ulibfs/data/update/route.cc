#include "ulibfs/data/update/route.h"

#include <utility>

#include "ulibfs/data/file/watermarks.h"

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

bool PrefersFlash(const DataContext& context, InodeNumber inode, Interval bytes) {
  const uint64_t body = bytes.Inner(kPageBytes).size();
  if (body == 0) return false;
  const bool streaming = body >= kStreamWriteBytes && ContinuesLastWrite(inode, bytes);
  const MemoryZone& memory = context.storage.memory;
  const Watermarks marks(context.storage);
  const uint64_t free = memory.free_bytes();
  if (free > marks.roomy()) context.costs.NoteRoom();
  // While write-back is at work, free memory is above its low mark only because of that.
  if (free >= marks.low() + body && !context.costs.under_pressure()) return false;

  const auto flash = context.storage.flash.UnclaimedPages();
  if (!flash.ok() || *flash < body / kPageBytes) return false;
  if (!context.background || streaming || body > marks.low() - marks.reserve) return true;
  return body >= kSmallWriteBytes && context.costs.PreferDirect(body / kPageBytes);
}

}  // namespace

Route ChooseRoute(const DataContext& context, InodeNumber inode, Interval bytes, Caching caching) {
  // A stream would push everything else out of the cache.
  if (caching == Caching::kUse && bytes.size() >= kStreamWriteBytes) caching = Caching::kPeek;
  if (context.split != kAdaptiveSplit) return {context.split, caching};
  return {PrefersFlash(context, inode, bytes) ? kMinSplit : 0, caching};
}

}  // namespace mssdfs
