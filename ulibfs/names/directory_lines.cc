#include "ulibfs/names/directory_lines.h"

#include <utility>

namespace mssdfs {
namespace {

const Error kBadFreeLines = Damaged("a directory's free list is bad");

uint32_t CountFreeLines(const DirectoryHeader& header) {
  return SubtractOrZero(header.used_lines, uint64_t{header.entries} + header.other_lines);
}

uint64_t LastPageOf(const DirectoryHeader& header) {
  return (header.used_lines - 1) / kLinesPerPage;
}

// Steps through a page in a circle.
uint32_t LineBeside(uint32_t line, uint32_t distance) {
  return AlignDown(line, kLinesPerPage) + (line + distance) % kLinesPerPage;
}

// A binary search, whose first guess is the likeliest. Page 0 is always stored.
Result<uint64_t> LastStoredPageBelow(const MemoryZone& memory, const InodeHot& hot, uint64_t end) {
  uint64_t stored = 0;
  for (uint64_t guess = end - 1; stored + 1 < end; guess = (stored + end + 1) / 2) {
    const Interval run =
        TRY(NextStoredLines(memory, hot, {guess * kLinesPerPage, end * kLinesPerPage}));
    if (run.empty()) {
      end = guess;
    } else {
      stored = run.end / kLinesPerPage - 1;
    }
  }
  return stored;
}

}  // namespace

Result<Interval> NextStoredLines(const MemoryZone& memory, const InodeHot& hot, Interval lines) {
  if (!HasHoles(hot) || lines.empty()) return lines;
  const Interval whole = lines.Outer(kLinesPerPage);
  const VirtualRange run =
      TRY(memory.NextStored({LineAddress(hot, whole.begin), whole.size() * kLineBytes}));
  if (run.bytes == 0) return Interval{};
  const uint64_t first = (Raw(run.start) - Raw(hot.partition.start())) / kLineBytes;
  return lines.Within(Interval::Of(first, run.bytes / kLineBytes));
}

Status ClaimAndFill(MemoryZone& memory, Transaction& transaction, VirtualRange range,
                    const void* contents) {
  TRY(transaction.Claim(range));
  TRY(memory.Write(range.start, contents, range.bytes, Site::kIndexFlush));
  // The pages are durable before the record that shows them.
  memory.persistence().Fence(Site::kIndexFence);
  return {};
}

DirectoryHeader LineAllocator::EmptyHeader() const {
  DirectoryHeader header{};
  header.used_lines = 1;
  header.other_lines = has_free_list_ ? 0 : 1;
  return header;
}

Result<DirectoryLine*> LineAllocator::Edit(const InodeHot& hot, const DirectoryHeader& header,
                                           uint32_t line) {
  if (line == 0 || line >= header.used_lines || line * kLineBytes >= hot.data_end) {
    return Damaged("a directory has a bad line number");
  }
  return transaction_.Edit<DirectoryLine>(LineAddress(hot, line));
}

Result<DirectoryLine::Kind> LineAllocator::KindOf(const InodeHot& hot, uint32_t line) const {
  return static_cast<DirectoryLine::Kind>(
      TRY(transaction_.LoadOrZero<uint64_t>(LineAddress(hot, line))));
}

// ---- Choosing ----

Status LineAllocator::FollowFreeList(const InodeHot& hot, const DirectoryHeader& header) {
  for (free_line_ = header.free_line; free_line_ != 0 && reused_ < wanted_;) {
    if (free_line_ >= header.used_lines) return kBadFreeLines;
    lines_[reused_++] = free_line_;
    free_line_ = TRY(transaction_.Load<DirectoryLine>(LineAddress(hot, free_line_))).next;
  }
  return {};
}

// Chooses all that the name needs, or nothing, among so many lines of one page.
Result<bool> LineAllocator::SearchPage(const InodeHot& hot, const DirectoryHeader& header,
                                       uint32_t from, uint32_t lines) {
  for (uint32_t i = 0; i < lines; i++) {
    const uint32_t line = LineBeside(from, i);
    if (line == 0 || line >= header.used_lines || TRY(KindOf(hot, line)) != DirectoryLine::kFree)
      continue;
    lines_[reused_++] = line;
    if (reused_ == wanted_) return true;
  }
  reused_ = 0;
  return false;
}

// Each page may cost a read of flash, so the search is short. But a directory that is mostly free
// must not grow because the rotor is in a full stretch. There it tries pages at random, of which
// about every second one has room.
Result<LineAllocator::Found> LineAllocator::TurnRotor(const InodeHot& hot,
                                                      const DirectoryHeader& header,
                                                      uint32_t hash) {
  constexpr uint64_t kPagesInOrder = 2;
  constexpr uint64_t kMostPages = 32;
  const uint64_t pages = LastPageOf(header) + 1;
  const bool mostly_free = CountFreeLines(header) > header.used_lines / 2;
  if (rotor_ >= header.used_lines) rotor_ = 0;
  for (uint64_t tried = 1; tried <= std::min(pages, mostly_free ? kMostPages : kPagesInOrder);
       tried++) {
    if (rotor_ >= kLinesPerPage && TRY(KindOf(hot, rotor_)) == DirectoryLine::kInHole)
      return Found::kHole;
    if (TRY(SearchPage(hot, header, rotor_, kLinesPerPage))) {
      const uint32_t next = LineBeside(lines_[reused_ - 1], 1);
      rotor_ = next < header.used_lines ? next : AlignDown(next, kLinesPerPage);
      return Found::kLines;
    }
    const bool jumps = mostly_free && tried >= kPagesInOrder && pages > kMostPages;
    const uint64_t page =
        jumps ? (hash + tried) * 0x9e3779b97f4a7c15 >> 32 : rotor_ / kLinesPerPage + 1;
    rotor_ = page % pages * kLinesPerPage;
  }
  return Found::kNothing;
}

Result<bool> LineAllocator::Choose(const InodeHot& hot, const DirectoryHeader& header,
                                   std::string_view name, uint32_t hash) {
  wanted_ = DivideUp(name.size(), DirectoryLine::kNameBytes);
  reused_ = free_line_ = 0;
  rotor_ = header.rotor;
  const auto rest_fits = [&] {
    return (uint64_t{header.used_lines} + wanted_ - reused_) * kLineBytes <= hot.data_end;
  };
  if (has_free_list_) {
    TRY(FollowFreeList(hot, header));
  } else if (header.free_line != 0 && TRY(SearchPage(hot, header, header.free_line, wanted_))) {
    return true;
  } else if (const uint32_t free = CountFreeLines(header);
             free >= wanted_ && (free > header.used_lines / 8 || !rest_fits())) {
    if (TRY(TurnRotor(hot, header, hash)) == Found::kHole) {
      TRY(FillHole(hot, header));
      return false;
    }
  }
  if (rest_fits()) return true;
  TRY(Grow(hot));
  return false;
}

Result<uint32_t> LineAllocator::Take(const InodeHot& hot, DirectoryHeader& header,
                                     DirectoryLine entry, std::string_view name) {
  for (uint32_t i = reused_; i < wanted_; i++) lines_[i] = header.used_lines++;
  for (uint32_t i = 0; i < wanted_; i++) {
    DirectoryLine* line = TRY(Edit(hot, header, lines_[i]));
    if (i < reused_ && line->kind != DirectoryLine::kFree) return kBadFreeLines;
    *line = entry;
    line->next = i + 1 < wanted_ ? lines_[i + 1] : 0;
    name.copy(line->name.data(), line->name.size(), i * DirectoryLine::kNameBytes);
    entry = {DirectoryLine::kMoreName, 0, 0, 0, 0, InodeNumber::kNone, 0, {}};
  }
  header.free_line = free_line_;
  header.rotor = rotor_;
  if (!has_free_list_) header.other_lines += wanted_ - 1;
  return lines_[0];
}

// ---- Growing ----

// A claimed page shows at once, with any bytes, so a step of its own first warns the readers. The
// page gets free lines and not zeros, so that zeros in a stored page still mean damage.
[[gnu::noinline]] Status LineAllocator::FillHole(const InodeHot& hot,
                                                 const DirectoryHeader& header) {
  static constexpr auto kFreePage = [] {
    std::array<DirectoryLine, kLinesPerPage> page{};
    for (DirectoryLine& line : page) line.kind = DirectoryLine::kFree;
    return page;
  }();
  const auto lines = Interval::Of(AlignDown(rotor_, kLinesPerPage), kLinesPerPage);
  if (!TRY(NextStoredLines(storage_.memory(), hot, lines)).empty()) return kBadDirectoryEntry;
  auto* edited = TRY(transaction_.Edit<DirectoryHeader>(LineAddress(hot, 0)));
  edited->rotor = lines.begin;
  edited->filling_page = lines.begin / kLinesPerPage;
  if (header.filling_page != edited->filling_page) return {};
  TRY(ClaimAndFill(storage_.memory(), transaction_, {LineAddress(hot, lines.begin), kPageBytes},
                   kFreePage.data()));
  edited->filling_page = 0;
  TRY(EditHot(transaction_, directory_))->memory_pages++;
  return {};
}

[[gnu::noinline]] Status LineAllocator::Grow(const InodeHot& hot) {
  // By an eighth, so that a large directory asks seldom and a small one wastes little.
  uint64_t bytes = AlignUp(hot.data_end + hot.data_end / 8 + 1, kPageBytes);
  if (!has_free_list_) {
    bytes = std::min(bytes, hot.data_end + kBlockBytes);
  } else if (bytes > kHugePageBytes) {
    bytes = AlignUp(hot.data_end + 1, kHugePageBytes);
  }
  if (bytes > kMaxDirectoryBytes) return Error{ENOSPC, "the directory can hold no more names"};
  InodeHot* edited = TRY(EditHot(transaction_, directory_));
  if (bytes > hot.partition.bytes()) {
    TRY(storage_.MovePartition(transaction_, edited->partition, PartitionLevelFor(bytes),
                               PartitionOwner::OfMetadata(directory_)));
    // The new pages may not lie in a range that the commit swaps.
    if (hot.partition.exists()) return {};
  }
  const VirtualAddress end = edited->partition.start() + hot.data_end;
  Status claimed = transaction_.Claim({end, bytes - hot.data_end});
  if (claimed.code() == ENOSPC) {
    bytes = hot.data_end + kPageBytes;
    claimed = transaction_.Claim({end, kPageBytes});
  }
  TRY(claimed);
  edited->data_end = bytes;
  edited->memory_pages += (bytes - hot.data_end) / kPageBytes;
  if (hot.data_end == 0) *TRY(transaction_.Edit<DirectoryHeader>(end)) = EmptyHeader();
  return {};
}

// ---- Freeing ----

// The nearest lines come first: when names go in order, either way round, one of them is in use.
Result<bool> LineAllocator::PageIsFree(const InodeHot& hot, const DirectoryHeader& header,
                                       uint32_t free_line) const {
  for (uint32_t i = 2; i <= kLinesPerPage; i++) {
    const uint32_t line = LineBeside(free_line, i % 2 == 0 ? i / 2 : kLinesPerPage - i / 2);
    if (line < header.used_lines && TRY(KindOf(hot, line)) != DirectoryLine::kFree) return false;
  }
  return true;
}

void LineAllocator::ReleasePage(InodeHot& hot, uint64_t page) {
  transaction_.Release({LineAddress(hot, page * kLinesPerPage), kPageBytes});
  hot.memory_pages--;
}

// The last page is free, so the end moves back to the stored page before it. If that is its
// neighbour, the free page stays for the next append.
[[gnu::noinline]] Status LineAllocator::Shorten(InodeHot& hot, DirectoryHeader& header) {
  const uint64_t free_page = LastPageOf(header);
  const uint64_t used_pages = TRY(LastStoredPageBelow(storage_.memory(), hot, free_page)) + 1;
  const uint64_t spare_pages = used_pages == free_page ? 1 : 0;
  const Interval released{(free_page + spare_pages) * kPageBytes, hot.data_end};
  transaction_.Release({hot.partition.start() + released.begin, released.size()});
  hot.memory_pages -= released.size() / kPageBytes;
  hot.data_end = (used_pages + spare_pages) * kPageBytes;
  header.used_lines = used_pages * kLinesPerPage;
  header.free_line = header.filling_page = 0;
  return {};
}

Status LineAllocator::Free(InodeHot& hot, DirectoryHeader& header, uint32_t line) {
  std::array<uint32_t, kMostLines> freed{};
  uint32_t count = 0;
  for (uint32_t next = line; next != 0; count++) {
    DirectoryLine* part = TRY(Edit(hot, header, next));
    if (part->kind == DirectoryLine::kFree || count == kMostLines) return kBadDirectoryEntry;
    part->kind = DirectoryLine::kFree;
    freed[count] = std::exchange(next, part->next);
    if (has_free_list_) part->next = std::exchange(header.free_line, freed[count]);
  }
  if (has_free_list_) return {};
  header.free_line = line;
  header.other_lines = SubtractOrZero(header.other_lines, count - 1);
  // The last page comes first, since Shorten does not see what this transaction has released.
  for (uint64_t checked = UINT64_MAX; count != 0; count--) {
    uint32_t& last = *std::max_element(freed.begin(), freed.begin() + count);
    line = std::exchange(last, freed[count - 1]);
    const uint64_t page = line / kLinesPerPage;
    if (page == 0 || std::exchange(checked, page) == page || !TRY(PageIsFree(hot, header, line)))
      continue;
    if (page == LastPageOf(header)) {
      TRY(Shorten(hot, header));
    } else if (page != header.rotor / kLinesPerPage) {
      ReleasePage(hot, page);
      header.free_line = 0;
    }
  }
  return {};
}

[[gnu::noinline]] Status LineAllocator::Count(const InodeHot& hot, const DirectoryHeader& header) {
  constexpr uint64_t kPagesPerCommit = 256;
  uint32_t other_lines = 1;
  uint64_t last_page_in_use = 0;
  uint64_t released = 0;
  const auto visit = [&](uint32_t number, const DirectoryLine& line) -> Result<Scanning> {
    const uint64_t page = number / kLinesPerPage;
    if (line.kind == DirectoryLine::kInHole) return kBadDirectoryEntry;
    if (line.kind == DirectoryLine::kMoreName) other_lines++;
    if (line.kind != DirectoryLine::kFree) last_page_in_use = page;
    if ((number + 1) % kLinesPerPage == 0 && page != last_page_in_use &&
        page != LastPageOf(header)) {
      ReleasePage(*TRY(EditHot(transaction_, directory_)), page);
      if (++released % kPagesPerCommit == 0) TRY(transaction_.Commit());
    }
    return Scanning::kGoOn;
  };
  TRY(ForEachLine(storage_.memory(), hot, {1, header.used_lines}, visit));
  TRY(transaction_.Commit());
  auto* counted = TRY(transaction_.Edit<DirectoryHeader>(LineAddress(hot, 0)));
  counted->other_lines = other_lines;
  counted->free_line = 0;
  if (last_page_in_use == LastPageOf(header)) return {};
  return Shorten(*TRY(EditHot(transaction_, directory_)), *counted);
}

}  // namespace mssdfs
