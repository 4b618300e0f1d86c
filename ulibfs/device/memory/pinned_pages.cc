#include "ulibfs/device/memory/pinned_pages.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <linux/mman.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#include <algorithm>
#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/pins.h"
#include "ulibfs/device/media_health.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {
namespace {

// Its value is a list of Intervals.
constexpr char kPinsAttribute[] = "user.mssdfs.pinned";
constexpr size_t kMostSavedRuns = XATTR_SIZE_MAX / sizeof(Interval);
constexpr int kPunchHole = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

bool AllocateInImage(const ZoneFile& image, int mode, uint64_t offset, uint64_t bytes) {
  const NoCancellation no_cancellation;
  return TEMP_FAILURE_RETRY(fallocate(image.fd(), mode, static_cast<off_t>(offset),
                                      static_cast<off_t>(bytes))) == 0;
}

// The other logs read these words without the lock.
void Publish(uint64_t& word, uint64_t value) { __atomic_store_n(&word, value, __ATOMIC_RELEASE); }

}  // namespace

bool PinnedPages::CanDetach() const {
  // Past the end there is nothing to punch out.
  return image_.kind() == ZoneFile::Kind::kImage &&
         AllocateInImage(image_, kPunchHole, AlignUp(image_.bytes(), kPageBytes), kPageBytes);
}

void PinnedPages::Attach() {
  table_.pins = &marks_.table;
  table_.pinned = marks_.bitmap.data();
}

void PinnedPages::Mark(Interval pages) {
  if (!marks_.cleared) std::fill_n(marks_.bitmap.begin(), table_.pages / 64, 0);
  if (!any()) {
    marks_.stuck = 0;
    Publish(marks_.table.withheld, 0);
  }
  // A process may be killed between any two of these.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  marks_.cleared = true;
  Publish(marks_.table.any, 1);
  for (uint64_t page = pages.begin; page < pages.end; page++)
    Publish(marks_.bitmap[page / 64], marks_.bitmap[page / 64] | uint64_t{1} << page % 64);
}

bool PinnedPages::AnyMarked(Interval pages) const {
  for (uint64_t page = pages.begin; page < pages.end; page++) {
    if (IsMarked(page)) return true;
  }
  return false;
}

void PinnedPages::Recount() { Publish(marks_.table.withheld, ppt_count_withheld(&table_)); }

Interval PinnedPages::NextMarked(uint64_t page) const {
  while (page < table_.pages && !IsMarked(page))
    page = marks_.bitmap[page / 64] == 0 ? AlignUp(page + 1, 64) : page + 1;
  Interval run{page, page};
  while (run.end < table_.pages && IsMarked(run.end)) run.end++;
  return run;
}

// The pages lie within one 2 MiB. If they are part of a huge page that is pinned, the kernel cannot
// split it, and only fills them with zeros.
bool PinnedPages::Detach(Interval pages) {
  const uint64_t offset = kMemoryImageOffset + pages.begin * kPageBytes;
  const uint64_t bytes = pages.size() * kPageBytes;
  std::array<unsigned char, PPT_HUGE_PAGES> present{};
  if (!AllocateInImage(image_, kPunchHole, offset, bytes)) return false;
  const bool gone = mincore(ppt_page(&table_, pages.begin), bytes, present.data()) == 0 &&
                    std::ranges::none_of(present, [](unsigned char page) { return page & 1; });
  // A store to a hole would be SIGBUS if the host's file system has filled up meanwhile.
  if (!AllocateInImage(image_, 0, offset, bytes) || !gone) return false;
  // It may have been given the same bad block again.
  if (has_poison() && madvise(ppt_page(&table_, pages.begin), bytes, MADV_POPULATE_WRITE) != 0)
    return false;
  for (uint64_t page = pages.begin; page < pages.end; page++)
    Publish(marks_.bitmap[page / 64], marks_.bitmap[page / 64] & ~(uint64_t{1} << page % 64));
  return true;
}

void PinnedPages::DetachFree() {
  const int64_t start = SteadyNow();
  const bool in_memory = image_.InMemory();
  for (Interval marked = NextMarked(0); !marked.empty();) {
    const uint64_t chunk = AlignDown(marked.begin, PPT_HUGE_PAGES);
    const uint64_t end = chunk + PPT_HUGE_PAGES;
    bool detached = false;
    for (uint64_t page = marked.begin; page < end; page++) {
      const uint64_t first = page;
      while (page < end && IsMarked(page) && !ppt_page_in_use(&table_, page)) page++;
      if (page != first) detached |= Detach({first, page});
    }
    // As mkfs left it. This fails harmlessly while any of the pages is pinned.
    if (detached && in_memory) {
      (void)*static_cast<volatile uint64_t*>(ppt_page(&table_, chunk));
      madvise(ppt_page(&table_, chunk), kHugePageBytes, MADV_COLLAPSE);
    }
    marked = NextMarked(end);
  }
  Publish(marks_.table.any, NextMarked(0).empty() ? 0 : 1);
  Recount();
  marks_.stuck = withheld();
  // Trying again takes a small part of the time, however long a pin lasts.
  const int64_t now = SteadyNow();
  marks_.next_retry = now + 20 * (now - start);
}

void PinnedPages::DetachIfMany() {
  if (any() && withheld() >= marks_.stuck + table_.pages / 64) DetachFree();
}

void PinnedPages::DetachIfAny() {
  if (withheld() == 0 || (withheld() == marks_.stuck && SteadyNow() < marks_.next_retry)) return;
  DetachFree();
}

bool PinnedPages::MayNeedSaving() const { return marks_.saved || (any() && MayHavePinnedMemory()); }

void PinnedPages::Save() {
  std::vector<Interval> runs;
  for (Interval run = any() ? NextMarked(0) : Interval{}; !run.empty(); run = NextMarked(run.end)) {
    if (runs.size() < kMostSavedRuns) runs.push_back(run);
    runs.back().end = run.end;
  }
  marks_.saved = !runs.empty();
  if (runs.empty()) {
    fremovexattr(image_.fd(), kPinsAttribute);
  } else {
    fsetxattr(image_.fd(), kPinsAttribute, runs.data(), runs.size() * sizeof(Interval), 0);
  }
}

void PinnedPages::LoadBadBlocks() {
  const auto is_free = [this](Interval pages) {
    while (!pages.empty() && pages.begin < table_.pages && !ppt_page_in_use(&table_, pages.begin))
      pages.begin++;
    return pages.empty();
  };
  for (const Interval pages : ListBadPages(image_, is_free)) {
    marks_.poisoned = true;
    Mark(pages.Within({table_.first_page, table_.end_page}));
  }
  if (has_poison()) Recount();
}

void PinnedPages::Load(bool is_persistent_memory) {
  if (marks_.loaded) return;
  marks_.loaded = true;
  if (is_persistent_memory) LoadBadBlocks();
  if (fgetxattr(image_.fd(), kPinsAttribute, nullptr, 0) < 0) return;
  std::vector<Interval> runs(kMostSavedRuns);
  const ssize_t bytes = fgetxattr(image_.fd(), kPinsAttribute, runs.data(), XATTR_SIZE_MAX);
  runs.resize(std::max<ssize_t>(bytes, 0) / sizeof(Interval));
  for (const Interval run : runs) Mark(run.Within({table_.first_page, table_.end_page}));
  marks_.saved = true;
  Recount();
}

}  // namespace mssdfs
