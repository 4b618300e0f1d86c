#include "tools/crashtest/workloads/random_calls.h"

#include <cstdio>

#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {
namespace {

constexpr int kCalls = 80;

// Few names, so that they collide. Symbolic links have their own, which no path leads through.
std::string AnyDirectory(Dice& dice) { return dice.Pick({"/d", "/e", "/d/e", "/e/d"}); }

std::string AnyFile(Dice& dice) {
  const std::string directory = dice.OneIn(2) ? "" : AnyDirectory(dice);
  if (dice.OneIn(10)) return directory + "/" + std::string(dice.Pick({48, 49, 255}), 'n');
  return directory + dice.Pick({"/a", "/b", "/c", "/s"});
}

uint64_t AnyLength(Dice& dice) {
  if (dice.OneIn(4)) return kPageBytes * dice.Pick({1, 2, 4, 16});
  return 1 + dice.Below(dice.Pick({64, 600, 6000, 20000, 80000}));
}

uint64_t AnyOffset(Dice& dice, uint64_t size) {
  const uint64_t offset = dice.Below(size + (dice.OneIn(5) ? 20000 : 1));
  return dice.OneIn(3) ? AlignDown(offset, kPageBytes) : offset;
}

Operation AnySwap(Dice& dice, const Model& model, int slot) {
  const auto other = static_cast<int>(dice.Below(kSlots));
  const uint64_t pages = model.SizeIn(slot) / kPageBytes;
  const uint64_t other_pages = model.SizeIn(other) / kPageBytes;
  if (pages == 0 || other_pages == 0) return Append(slot, 2 * kPageBytes);
  const uint64_t length = 1 + dice.Below(std::min(pages, other_pages));
  const uint64_t first = dice.Below(pages - length + 1);
  return SwapRange(slot, first * kPageBytes, other,
                   dice.Below(other_pages - length + 1) * kPageBytes, length * kPageBytes);
}

Operation AnyDataCall(Dice& dice, const Model& model, int slot) {
  const uint64_t offset = AnyOffset(dice, model.SizeIn(slot));
  const uint64_t length = AnyLength(dice);
  switch (dice.Below(17)) {
    case 0:
    case 1:
    case 2:
      return Append(slot, length);
    case 3:
    case 4:
      return Resize(slot, offset);
    case 5:
      return Punch(slot, offset, length);
    case 6:
      return Fallocate(slot, dice.Pick({0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE}), offset,
                       length);
    case 7:
      return AnySwap(dice, model, slot);
    case 8:
      return dice.OneIn(2) ? SetTimes(slot, offset) : Chmod(slot, dice.Pick({0600, 0664}));
    case 9:
      return dice.OneIn(3) ? WriteBackAll() : WriteBackFile(slot);
    case 10:
      return Patch(slot, offset, length);
    case 11:
      return Share(slot);
    default:
      return Write(slot, offset, length);
  }
}

Operation AnyNameCall(Dice& dice, int slot) {
  const std::string file = AnyFile(dice);
  const std::string other_file = AnyFile(dice);
  const std::string directory = AnyDirectory(dice);
  const int rename_flags = dice.OneIn(4) ? RENAME_EXCHANGE : 0;
  switch (dice.Below(13)) {
    case 0:
      return Mkdir(directory);
    case 1:
      return Rmdir(directory);
    case 2:
      return Rename(directory, AnyDirectory(dice), rename_flags);
    case 3:
      return Unlink(file);
    case 4:
      return dice.OneIn(2) ? Link(file, other_file) : LinkOpenFile(slot, file);
    case 5:
      return Symlink(std::string(dice.Pick({5, 128, 129, 4000}), 't'), file);
    case 6:
      return Rename(file, other_file, rename_flags);
    case 7:
      return SetXattr(slot, dice.Pick({"user.a", "user.b"}), dice.Pick({0, 106, 107, 900}));
    case 8:
      return RemoveXattr(slot, dice.Pick({"user.a", "user.b"}));
    case 9:
      return Mknod(file, dice.Pick({S_IFIFO, S_IFSOCK}));
    default:
      return Close(slot);
  }
}

}  // namespace

Operation AnyCall(Dice& dice, const Model& model) {
  const auto slot = static_cast<int>(dice.Below(kSlots));
  if (model.NodeIn(slot) != 0) {
    return dice.OneIn(3) ? AnyNameCall(dice, slot) : AnyDataCall(dice, model, slot);
  }
  if (dice.OneIn(8)) return Open(slot, "/", O_TMPFILE);
  const int flags = dice.OneIn(6) ? O_CREAT | O_TRUNC : O_CREAT;
  return Open(slot, AnyFile(dice), flags);
}

Sampling RunRandom(Boot& boot, uint64_t index) {
  Driver driver = StartFixture(boot, PlacementNumber(index));
  for (int call = 0; call < kCalls; call++) driver.Do({AnyCall(boot.dice(), driver.model())});
  driver.Unmount();
  return {24};
}

}  // namespace mssdfs::crashtest
