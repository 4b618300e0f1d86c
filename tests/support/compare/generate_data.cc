// The generator's calls on the content of files.
#include <algorithm>

#include "tests/support/compare/generator.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
inline namespace test {
namespace {

constexpr int64_t kBlock = 64 * kKiB;
constexpr int64_t kBulkFileBytes = 16 * kMiB;
// Appends and relative seeks stay far below the largest file, which is smaller than the kernel's.
constexpr int64_t kFarthest = 200 * kGiB;

int64_t Near(int64_t edge, Random& random) {
  const auto distance =
      random.Pick<int64_t>({0, 0, 0, 1, kPage, static_cast<int64_t>(random.Skewed(2 * kPage))});
  return std::max<int64_t>(0, random.OneIn(2) ? edge + distance : edge - distance);
}

}  // namespace

int64_t Generator::ChooseOffset(int slot) {
  Slot& file = slots_[slot];
  const uint64_t choice = random_.Below(100);
  int64_t edge = 0;
  if (workload_ == Workload::kBulk) {
    edge = random_.Below(kBulkFileBytes / kPage) * kPage;
  } else if (choice < 25) {
    edge = file.last_offset;
  } else if (choice < 45) {
    edge = file.size;
  } else if (choice < 60) {
    edge = random_.Below(std::min(file.size, 3 * kMiB) + 1);
  } else if (workload_ == Workload::kNames || choice < 70) {
    edge = random_.Pick<int64_t>({0, kPage, 32 * kKiB, kBlock});
  } else if (choice < 82) {
    edge = random_.Below(8) * kBlock;
  } else if (choice < 98) {
    edge = random_.Pick({256 * kKiB, kMiB, 2 * kMiB, 4 * kMiB, 16 * kMiB});
  } else {
    edge = random_.Pick({128 * kMiB, kGiB, 4 * kGiB, 8 * kGiB, 64 * kGiB, kFarthest});
  }
  return file.last_offset = Near(std::min(edge, kFarthest), random_);
}

int64_t Generator::ChooseLength() {
  if (workload_ == Workload::kNames)
    return random_.Skewed(random_.OneIn(20) ? 2 * kBlock : 9000) - 1;
  if (random_.OneIn(workload_ == Workload::kBulk ? 4 : 60)) {
    return Near(random_.Pick({kMiB, 2 * kMiB}), random_);
  }
  if (random_.OneIn(2)) return random_.Skewed(300 * kKiB) - 1;
  return Near(random_.Pick({kPage, 2 * kPage, 32 * kKiB, kBlock, 2 * kBlock, 256 * kKiB}), random_);
}

void Generator::QueueDataCall() {
  const int slot = ChooseSlot('f');
  const uint64_t choice = random_.Below(100);
  Call call = {
      .op = Op::kPread, .slot = slot, .offset = ChooseOffset(slot), .length = ChooseLength()};
  if (random_.OneIn(100)) call.offset = -1;
  if (choice < 40 || (workload_ == Workload::kBulk && choice >= 90 && !random_.OneIn(8))) {
    call.op = random_.Pick({Op::kWrite, Op::kWritev, Op::kPwritev, Op::kPwrite, Op::kPwrite});
    if (workload_ == Workload::kBulk && !random_.OneIn(10)) call.op = Op::kPwrite;
  } else if (choice < 72) {
    call.op = random_.Pick({Op::kRead, Op::kReadv, Op::kPreadv, Op::kPread, Op::kPreadView});
  } else if (choice < 79) {
    call.op = Op::kLseek;
    call.flags = random_.Pick({SEEK_SET, SEEK_SET, SEEK_CUR, SEEK_END, SEEK_DATA, SEEK_HOLE, 77});
    if (call.flags == SEEK_CUR || call.flags == SEEK_END) call.offset = kPage - call.length;
  } else if (choice < 86) {
    call.op = Op::kFallocate;
    call.length = std::min(call.length, 512 * kKiB);
    call.flags = random_.Pick({0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                               FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
                               FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE});
    // Kernels differ in which error comes first, so a bad mode is the only thing wrong.
    if (random_.OneIn(30) && call.offset >= 0 && call.length > 0) call.flags = FALLOC_FL_PUNCH_HOLE;
  } else if (choice < 87) {
    call.op = random_.Pick({Op::kFsync, Op::kFdatasync});
  } else if (choice < 90 && workload_ != Workload::kNames) {
    return QueueScatteredWrites(slot);
  } else if (choice < 93) {
    return QueueShrinkAndRegrow(slot);
  } else if (choice < 98) {
    call = {.op = Op::kFtruncate, .slot = slot, .length = random_.OneIn(6) ? 0 : call.offset};
  } else {
    const std::string path = workload_ == Workload::kNames ? ChoosePath('f') : "file0";
    call = {.op = Op::kTruncate, .path = path, .length = call.offset};
  }
  Queue(call);
}

// More small writes than a block's record has ranges, mostly over bytes that a split sent to flash.
void Generator::QueueScatteredWrites(int slot) {
  const int64_t block = ChooseOffset(slot) / kBlock * kBlock;
  if (random_.OneIn(2)) {
    Queue({.op = Op::kPwrite, .slot = slot, .offset = block, .length = 2 * kBlock});
  } else if (random_.OneIn(2)) {
    Queue({.op = Op::kPwrite, .slot = slot, .offset = block / kMiB * kMiB, .length = kMiB});
  }
  const Call read = {.op = Op::kPread, .slot = slot, .offset = block, .length = 2 * kBlock};
  for (uint64_t left = random_.Between(10, 40); left > 0; --left) {
    Queue({.op = Op::kPwrite,
           .slot = slot,
           .offset = block + static_cast<int64_t>(random_.Below(kBlock)),
           .length = static_cast<int64_t>(random_.Skewed(random_.OneIn(10) ? 9000 : 300))});
    if (random_.OneIn(8)) Queue(read);
  }
  Queue(read);
}

void Generator::QueueShrinkAndRegrow(int slot) {
  const int64_t cut = std::max<int64_t>(0, slots_[slot].size - ChooseLength());
  const int64_t end = cut + ChooseLength();
  Queue({.op = Op::kFtruncate, .slot = slot, .length = cut});
  Queue(random_.Pick<Call>({{.op = Op::kFtruncate, .slot = slot, .length = end},
                            {.op = Op::kPwrite, .slot = slot, .offset = end, .length = 1},
                            {.op = Op::kPwrite, .slot = slot, .offset = end, .length = 2 * kBlock},
                            {.op = Op::kFallocate, .slot = slot, .offset = end, .length = 1}}));
  const int64_t from = std::max<int64_t>(0, cut - kPage);
  Queue({.op = Op::kPread, .slot = slot, .offset = from, .length = end - from + kPage});
}

}  // namespace test
}  // namespace mssdfs
