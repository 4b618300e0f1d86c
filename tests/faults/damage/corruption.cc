#include "tests/faults/damage/corruption.h"

#include <cstring>

#include "ulibfs/base/checksum.h"
#include "ulibfs/format/logs.h"
#include "ulibfs/space/superblock_io.h"

extern "C" uint64_t ppt_checksum(const void* words, size_t bytes);

namespace mssdfs {
namespace {

enum Way {
  kFlipBit,
  kSetByte,
  kNudgeField,
  kSmallField,
  kSetField,
  kShiftedWord,
  kNudgeWord,
  kZeroWord,
  kWordOfAnotherLine,
  kAnotherLine,
  kZeroLine,
  kFillPage,
  kWays
};

static_assert(kFillPage == Corruption::kWaysWithinALine);

void ResealTableLog(ppt_log& log, uint64_t most_changes) {
  if (log.count > most_changes) return;
  log.checksum = ppt_checksum(&log.count, offsetof(ppt_log, changes) - offsetof(ppt_log, count) +
                                              log.count * sizeof(ppt_change));
}

void ResealTable(const Image& image) {
  auto& geometry = image.At<ppt_geometry>(0);
  ppt_geometry summed = geometry;
  const bool divided =
      summed.version == PPT_DIVIDED_VERSION && summed.features == PPT_FEATURE_GROUPS;
  if (divided) {
    summed.version = PPT_VERSION;
    summed.features = 0;
  }
  summed.growth = 0;
  geometry.checksum = ppt_checksum(&summed, offsetof(ppt_geometry, checksum));
  ResealTableLog(image.At<ppt_log>(PPT_LOG_PAGE * kPageBytes), PPT_LOG_CHANGES);
  if (!divided) return;
  auto& directory = image.At<ppt_directory>(offsetof(struct ppt_header_page, directory));
  directory.checksum = ppt_checksum(&directory.groups, sizeof(directory) - sizeof(uint64_t));
  for (const uint64_t page : directory.pages) {
    if (page == 0 || page >= Image::kMemoryBytes / kPageBytes) continue;
    ResealTableLog(image.At<ppt_log>(page * kPageBytes + sizeof(struct ppt_header)),
                   PPT_GROUP_LOG_CHANGES);
  }
}

// Only records that lie within one page, which is contiguous in the image.
void ResealLogs(const Targets& targets, const Image& image) {
  auto& journal = image.At<JournalHeader>(targets.journal);
  if (journal.words <= (kPageBytes - sizeof(journal)) / sizeof(uint64_t)) {
    journal.seal = Seal(Checksum(&journal.words, (2 + journal.words) * sizeof(uint64_t)));
  }
  for (const uint64_t offset : targets.lanes) {
    auto& lane = image.At<LaneHeader>(offset);
    if (lane.bytes == 0 || lane.bytes > kPageBytes - sizeof(lane)) continue;
    lane.seal = Seal(Checksum(&lane + 1, lane.bytes, Checksum(&lane.target, 2 * sizeof(uint64_t))));
  }
}

}  // namespace

void Inject(Corruption corruption, const Targets& targets, const Image& image) {
  const std::vector<uint64_t>& lines = targets.lines[corruption.kind % Targets::kKinds];
  // Not every sample has evicted anything.
  if (lines.empty()) return;
  const uint64_t line = lines[corruption.line % lines.size()];
  const uint64_t other_line = lines[corruption.value % lines.size()];
  const uint64_t within = corruption.byte % kLineBytes;
  const auto change = [&](auto type, const auto& new_value) {
    std::byte* at = image.data() + line + AlignDown(within, sizeof(type));
    std::memcpy(&type, at, sizeof(type));
    type = new_value(type);
    std::memcpy(at, &type, sizeof(type));
  };
  const uint64_t nudge = corruption.value % 17 - uint64_t{8};
  const uint64_t shift = (corruption.value >> 8) % 64;
  switch (corruption.way % kWays) {
    case kFlipBit:
      return change(uint8_t{}, [&](uint8_t old) { return old ^ 1 << corruption.value % 8; });
    case kSetByte:
      return change(uint8_t{}, [&](uint8_t /*old*/) { return corruption.value; });
    case kNudgeField:
      return change(uint32_t{}, [&](uint32_t old) { return old + nudge; });
    case kSmallField:
      return change(uint32_t{}, [&](uint32_t /*old*/) { return corruption.value % 64 - 2; });
    case kSetField:
      return change(uint32_t{}, [&](uint32_t /*old*/) { return corruption.value; });
    case kShiftedWord:
      return change(uint64_t{}, [&](uint64_t /*old*/) { return nudge << shift; });
    case kNudgeWord:
      return change(uint64_t{}, [&](uint64_t old) { return old + (nudge << shift); });
    case kZeroWord:
      return change(uint64_t{}, [&](uint64_t /*old*/) { return 0; });
    case kWordOfAnotherLine:
      return change(uint64_t{}, [&](uint64_t /*old*/) {
        return image.At<uint64_t>(other_line + AlignDown(within, sizeof(uint64_t)));
      });
    case kAnotherLine:
      std::memmove(image.data() + line, image.data() + other_line, kLineBytes);
      return;
    case kZeroLine:
      std::memset(image.data() + line, 0, kLineBytes);
      return;
    default:
      std::memset(image.data() + AlignDown(line, kPageBytes), corruption.value % 2 * 0xff,
                  kPageBytes);
  }
}

void Reseal(const Targets& targets, const Image& image) {
  ResealTable(image);
  ResealLogs(targets, image);
  for (const uint64_t copy : targets.superblocks) {
    image.At<Superblock>(copy).checksum = ChecksumOf(image.At<Superblock>(copy));
  }
}

}  // namespace mssdfs
