#include "ulibfs/data/file/router.h"

#include <algorithm>
#include <array>
#include <bit>
#include <utility>

namespace mssdfs {
namespace {

// Write-back shares one device flush among hundreds of such writes, so they always gain by it.
constexpr uint64_t kSmallWriteBytes = kBlockBytes - kPageBytes;
// These fill the device's queue by themselves.
constexpr uint64_t kStreamWriteBytes = kMiB - kPageBytes;

// As in ByteFS. Past this, lines and the memory that they need cost more than a page on flash.
constexpr uint64_t kLongestByLines = 512;

bool ContinuesLastWrite(InodeNumber inode, Interval bytes) {
  thread_local std::pair<InodeNumber, uint64_t> last;
  return std::exchange(last, {inode, bytes.end}) == std::pair(inode, bytes.begin);
}

struct SizeClass {
  uint64_t page_nanoseconds;
  uint32_t decisions;
};

// This thread's, for the volume that it last wrote to flash.
SizeClass& ClassOf(const PathCosts* volume, uint64_t pages) {
  thread_local const PathCosts* last_volume;
  thread_local std::array<SizeClass, 11> classes;  // by powers of two, from one page to 4 MiB
  if (std::exchange(last_volume, volume) != volume) classes = {};
  return classes[std::min<size_t>(std::bit_width(pages + pages / 2), classes.size()) - 1];
}

// A device stalls now and then, so no sample counts for more than twice the average.
uint64_t Blend(uint64_t average, uint64_t sample) {
  return average == 0 ? sample + 1 : (3 * average + std::min(sample, 2 * average)) / 4 + 1;
}

}  // namespace

void PathCosts::NoteDirect(uint64_t pages, int64_t nanoseconds) const {
  uint64_t& average = ClassOf(this, pages).page_nanoseconds;
  average = Blend(average, nanoseconds / pages);
}

void PathCosts::NoteWriteBack(uint64_t pages, int64_t nanoseconds) {
  write_back_.store(Blend(write_back_, nanoseconds / pages), std::memory_order_relaxed);
}

bool PathCosts::PreferDirect(uint64_t pages) const {
  constexpr uint32_t kFirstProbes = 3;
  constexpr uint32_t kProbeInterval = 256;
  if (write_back_ == 0) return false;
  SizeClass& size = ClassOf(this, pages);
  const uint32_t decisions = size.decisions++;
  if (decisions < kFirstProbes) return true;
  return (size.page_nanoseconds <= write_back_) != (decisions % kProbeInterval == 0);
}

bool Router::PrefersFlash(InodeNumber inode, Interval bytes) const {
  const uint64_t body = bytes.Inner(kPageBytes).size();
  if (body == 0) return false;
  const bool streaming = body >= kStreamWriteBytes && ContinuesLastWrite(inode, bytes);
  if (body >= kStreamWriteBytes && costs_.draining() && FlashHasRoom(body)) return true;
  const Watermarks marks = storage_.watermarks();
  const uint64_t free = storage_.memory().free_bytes();
  if (free > marks.roomy()) costs_.NoteRoom();
  // While write-back is at work, free memory is above its low mark only because of that.
  if (free >= marks.low() + body && !costs_.under_pressure()) return false;

  if (!FlashHasRoom(body)) return false;
  if (!background() || streaming || body > marks.low() - marks.reserve) return true;
  return body >= kSmallWriteBytes && costs_.PreferDirect(body / kPageBytes);
}

Caching CachingOfWrite(const HostCache& cache, const ExtentMap& extents, Interval bytes,
                       Caching wanted) {
  const bool new_and_fits = bytes.begin >= extents.hot().data_end && bytes.end <= cache.bytes();
  if (wanted != Caching::kUse || bytes.size() < kStreamWriteBytes || new_and_fits) return wanted;
  const Result<BlockState> first = extents.Load(bytes.begin / kBlockBytes);
  return first.ok() && cache.HasAny(first->pages()) ? Caching::kUse : Caching::kPeek;
}

Route Router::Choose(InodeNumber inode, const InodeHot& hot, Interval bytes,
                     Caching caching) const {
  if (split() == kMinSplit && storage_.block().takes_records()) {
    // A log's next append will fall in the same page, and the device gathers their lines.
    const bool is_log = costs_.NoteFile(inode) && bytes.begin != 0 && bytes.begin >= hot.data_end;
    return {
        split(), caching,
        !is_log && bytes.size() > kLongestByLines && FlashHasRoom(bytes.Outer(kPageBytes).size())};
  }
  if (split() != kAdaptiveSplit) return {split(), caching};
  return {PrefersFlash(inode, bytes) ? kMinSplit : 0, caching};
}

}  // namespace mssdfs
