#include "ulibfs/journal/record.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "ulibfs/base/checksum.h"

namespace mssdfs {

bool MayRelease(VirtualRange range) {
  const Interval bytes = Interval::Of(Raw(range.start), range.bytes);
  return bytes.begin >= Raw(kFlashBitmapExtension) && bytes.end <= kVirtualBytes &&
         bytes.Within({Raw(kJournalAddress), kMaxFileBytes}).empty();
}

// The rest of the last line is zeros.
void Record::SetSize(size_t words) {
  words_.resize(AlignUp(words, kLineWords));
  std::fill(words_.begin() + words, words_.end(), 0);
  words_.resize(words);
}

uint64_t Record::ComputeSeal() const {
  constexpr size_t kSealedFrom = offsetof(JournalHeader, words) / sizeof(uint64_t);
  return Seal(Checksum(&words_[kSealedFrom], (words_.size() - kSealedFrom) * sizeof(uint64_t)));
}

void Record::Build(const StagedLines& lines, std::span<const VirtualRange> releases,
                   Condition condition) {
  words_.clear();
  words_.resize(kHeaderWords + lines.size() * (kLineWords + 1) + releases.size());
  uint64_t* out = &words_[kHeaderWords];
  for (size_t i = 0; i < lines.size(); i++) {
    const StagedLines::Line& line = lines.line(i);
    const unsigned mask = line.ChangedWords();
    if (mask != 0) *out++ = Raw(lines.address(i)) / kLineBytes << 8 | mask;
    for (unsigned rest = mask; rest != 0; rest &= rest - 1)
      *out++ = line.EditedWord(std::countr_zero(rest));
  }
  for (const VirtualRange range : releases) *out++ = kReleaseEntry | PackRange(range);
  SetSize(out - words_.begin());
  const JournalHeader header{0, 0, words_.size() - kHeaderWords,
                             condition == Condition::kSwapped ? 1U : 0U};
  std::memcpy(words_.begin(), &header, sizeof(header));
  words_[0] = ComputeSeal();
}

Result<bool> Record::Load(const MemoryZone& memory, const JournalPlace& place) {
  words_.clear();
  const auto header = TRY(memory.Load<JournalHeader>(place.record));
  if (header.seal == 0 || header.words > memory.bytes() / sizeof(uint64_t)) return false;
  const uint64_t size = sizeof(header) + header.words * sizeof(uint64_t);
  if (size > (place.record == kJournalAddress ? kMaxJournalBytes : place.bytes) ||
      TRY(memory.BackedBytes(place.record, size)) != size) {
    return false;
  }
  SetSize(size / sizeof(uint64_t));
  TRY(memory.Read(place.record, words_.begin(), size));
  return ComputeSeal() == header.seal && (header.needs_swap == 0 || header.swapped == 1);
}

Status Record::ForEachEntry(VisitWord word, VisitRelease release) const {
  const Error bad_entry = Damaged("the journal has a bad entry");
  for (size_t at = kHeaderWords; at < words_.size();) {
    const uint64_t entry = words_[at++];
    if ((entry & kReleaseEntry) != 0) {
      if (!MayRelease(UnpackRange(entry))) return bad_entry;
      release(UnpackRange(entry));
      continue;
    }
    const VirtualAddress line{(entry >> 8) * kLineBytes};
    // Of the first page, only the line with the zones' sizes is journalled.
    if ((Raw(line) < kPageBytes && line != kSuperblockAddress) || Raw(line) >= kVirtualBytes ||
        at + std::popcount(entry & 0xff) > words_.size()) {
      return bad_entry;
    }
    for (uint64_t rest = entry & 0xff; rest != 0; rest &= rest - 1)
      TRY(word(line + std::countr_zero(rest) * sizeof(uint64_t), &words_[at++]));
  }
  return {};
}

}  // namespace mssdfs
