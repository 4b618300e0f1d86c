#include "ulibfs/data/regions/shadow.h"

#include <sys/mman.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "ulibfs/base/segment.h"
#include "ulibfs/base/threads/racy_copy.h"

namespace mssdfs {
namespace {

constexpr uint64_t kUnknown = 1;

// Zero for a page of zeros, which is what new memory holds in both places.
uint64_t FingerprintOf(const std::byte* page) {
  static constexpr std::array<std::byte, kPageBytes> kZeros{};
  static const uint64_t of_zeros = XXH3_64bits(kZeros.data(), kPageBytes);
  return XXH3_64bits(page, kPageBytes) ^ of_zeros;
}

}  // namespace

void Shadow::NoteStored(uint64_t offset, const std::byte* content) const {
  Fingerprint(offset) = content != nullptr ? FingerprintOf(content) : kUnknown;
}

bool Shadow::IsStored(uint64_t offset, const std::byte* content) const {
  return Fingerprint(offset) == FingerprintOf(content);
}

bool Shadow::KnowsStored(uint64_t offset) const { return Fingerprint(offset) != kUnknown; }

// The rest of the page may hold stores that the file has yet to get.
void Shadow::MirrorPart(Interval part, const std::byte* data) const {
  if (part.empty()) return;
  const uint64_t offset = AlignDown(part.begin, kPageBytes);
  const auto put = [&](std::byte* to) {
    data != nullptr ? std::memcpy(to, data, part.size()) : std::memset(to, 0, part.size());
  };
  if (!tracked_) return put(At(part.begin));
  std::array<std::byte, kPageBytes> page;
  CopyRacily(page.data(), At(offset), kPageBytes);
  const bool known = IsStored(offset, page.data());
  put(At(part.begin));
  put(&page[part.begin - offset]);
  NoteStored(offset, known ? page.data() : nullptr);
}

void Shadow::Mirror(Interval bytes, const std::byte* data) const {
  const auto source = [&](uint64_t offset) {
    return data != nullptr ? data + (offset - bytes.begin) : nullptr;
  };
  Interval whole = bytes.Inner(kPageBytes);
  if (whole.begin > whole.end) whole = {bytes.end, bytes.end};
  MirrorPart({bytes.begin, whole.begin}, data);
  MirrorPart({whole.end, bytes.end}, source(whole.end));
  if (whole.empty()) return;
  if (data != nullptr) {
    std::memcpy(At(whole.begin), source(whole.begin), whole.size());
    for (uint64_t at = whole.begin; tracked_ && at < whole.end; at += kPageBytes)
      NoteStored(at, source(at));
    return;
  }
  const auto fingerprint = [this](uint64_t offset) {
    return static_cast<uint64_t>(reinterpret_cast<std::byte*>(&Fingerprint(offset)) - data_);
  };
  Remove({whole.begin - bytes_.begin, whole.end - bytes_.begin});
  Remove({fingerprint(whole.begin), fingerprint(whole.end)});
}

void Shadow::Remove(Interval of_room) const {
  Interval whole = of_room.Inner(kPageBytes);
  const auto remove = [&] { return madvise(data_ + whole.begin, whole.size(), MADV_REMOVE) == 0; };
  // After mlockall it is refused, and zeros alone would not shake off a transfer's pin.
  const bool removed =
      !whole.empty() && (remove() || (munlock(data_ + whole.begin, whole.size()) == 0 && remove()));
  if (!removed) whole = {of_room.end, of_room.end};
  std::memset(data_ + of_room.begin, 0, whole.begin - of_room.begin);
  std::memset(data_ + whole.end, 0, of_room.end - whole.end);
}

Interval Shadow::NextTouched(Interval pages) const {
  std::array<unsigned char, 4096> resident;
  // Asking costs more than looking at a few.
  constexpr uint64_t kFewBytes = 16 * kPageBytes;
  while (pages.size() > kFewBytes) {
    const uint64_t count = std::min<uint64_t>(pages.size() / kPageBytes, resident.size());
    const auto offset = [&](const unsigned char* page) {
      return pages.begin + (page - resident.data()) * kPageBytes;
    };
    const auto present = [](unsigned char page) { return (page & 1) != 0; };
    const unsigned char* const begin = resident.data();
    if (mincore(At(pages.begin), count * kPageBytes, resident.data()) != 0) break;
    const unsigned char* const first = std::find_if(begin, begin + count, present);
    if (first != begin && MayBeSwapped(segment_)) return {pages.begin, offset(begin + count)};
    if (first != begin + count)
      return {offset(first), offset(std::find_if_not(first, begin + count, present))};
    pages.begin = offset(first);
  }
  return pages;
}

}  // namespace mssdfs
