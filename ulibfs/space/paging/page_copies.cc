#include "ulibfs/space/paging/page_copies.h"

#include <algorithm>
#include <array>
#include <atomic>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/small_vector.h"
#include "ulibfs/device/block/bounce_buffer.h"

namespace mssdfs {
namespace {

constexpr uint64_t kPagesReadAhead = 32;

// One thread's copies. An entry has the checksum, so it never comes to mean other bytes.
struct ThreadCopies {
  static constexpr size_t kCount = 8;
  struct Slot {
    uint64_t serial;
    EvictionEntry entry;
    uint32_t uses;
    uint64_t last_use;
  };

  std::array<Slot, kCount> slots;
  uint64_t clock;
  const std::byte* buffer;
  // Where reads that go through the pages in order would next miss.
  std::array<VirtualAddress, kCount> streams;
  size_t next_stream;
};

constinit thread_local ThreadCopies thread_copies{};

// Returns how many pages to read, from this one on.
uint64_t NoteMiss(VirtualAddress page) {
  auto& streams = thread_copies.streams;
  auto stream = std::ranges::find(streams, page);
  const uint64_t pages = stream != streams.end() ? kPagesReadAhead : 1;
  if (stream == streams.end())
    stream = streams.begin() + thread_copies.next_stream++ % streams.size();
  *stream = page + pages * kPageBytes;
  return pages;
}

uint64_t NewCopiesSerial() {
  static std::atomic<uint64_t> last{0};
  return ++last;
}

}  // namespace

PageCopies::PageCopies(BlockZone& block, const EvictionMap& map)
    : block_(block), map_(map), serial_(NewCopiesSerial()) {}

Result<PageCopies::Copy> PageCopies::Get(VirtualAddress page) const {
  const Result<Copy> first = GetFirst(page);
  if (first.code() != EIO) return first;
  // File data is no worse for the loss of its checksums, which a scrub makes anew.
  if (kFlashChecksums.Has(page) && first.error().why == kBadCopyText) return Copy{};
  if (!kEvictionMap.Has(page)) return first;
  const Copy second = TRY(GetFirst(SecondCopyOf(page)));
  return second.data != nullptr ? second : first;
}

Result<PageCopies::Copy> PageCopies::GetFirst(VirtualAddress page) const {
  for (EvictionEntry failed{};;) {
    const EvictionEntry entry = TRY(map_.Find(page));
    if (!entry.exists()) return Copy{};
    // Otherwise the page has been written anew, and its old flash may be another's by now.
    if (entry == failed) return kBadCopy;
    std::byte* const buffer =
        TRY(BounceBuffer::Get(BounceBuffer::kPagingIn, ThreadCopies::kCount * kPageBytes));
    auto& slots = thread_copies.slots;
    if (std::exchange(thread_copies.buffer, buffer) != buffer) slots = {};
    auto slot = std::ranges::find_if(
        slots, [&](const auto& each) { return each.entry == entry && each.serial == serial_; });
    const bool found = slot != slots.end();
    if (!found) slot = std::ranges::min_element(slots, {}, &ThreadCopies::Slot::last_use);
    std::byte* const data = buffer + (slot - slots.begin()) * kPageBytes;
    if (!found) {
      // Reading ahead may need the eviction map's own copies, which must not take this slot.
      *slot = {.serial = 0, .entry = {}, .uses = 0, .last_use = UINT64_MAX};
      const Result<bool> fetched = Fetch(page, entry, data);
      *slot = {};
      if (!TRY(fetched)) {
        failed = entry;
        continue;
      }
      *slot = {serial_, entry, 0, 0};
    }
    slot->last_use = ++thread_copies.clock;
    return Copy{data, ++slot->uses};
  }
}

// Asking the device is a system call, and a zone only grows.
bool PageCopies::IsOnDevice(FlashPage page) const {
  if (Raw(page) >= device_pages_) device_pages_ = block_.bytes() / kPageBytes;
  return Raw(page) < device_pages_;
}

Result<bool> PageCopies::Fetch(VirtualAddress page, EvictionEntry entry, std::byte* to) const {
  if (!IsOnDevice(entry.page)) return false;
  const auto is_right = [&] { return Checksum(to, kPageBytes) == entry.checksum; };
  if (cache_ != nullptr) {
    if (!cache_->Copy(entry.page, to)) {
      SmallVector<FlashPage, kPagesReadAhead> pages;
      pages.push_back(entry.page);
      const uint64_t ahead =
          std::min((NoteMiss(page) - 1) * kPageBytes, kVirtualBytes - Raw(page) - kPageBytes);
      Ignore(map_.ForEach({page + kPageBytes, ahead}, [&](VirtualAddress, EvictionEntry next) {
        if (IsOnDevice(next.page)) pages.push_back(next.page);
        return Result<bool>(true);
      }));
      const Status fetched = cache_->Fetch({pages.begin(), pages.end()}, to);
      // A bad page further on is no reason to fail.
      if (pages.size() == 1) TRY(fetched);
    }
    if (is_right()) return true;
  }
  const BlockRequest request{entry.page, 1, to};
  TRY(block_.Read({&request, 1}, [] {}));
  return is_right() || CorrectOneBit(to, kPageBytes, entry.checksum);
}

}  // namespace mssdfs
