#include "tools/crashtest/workloads/random_calls.h"

#include <cstdio>

#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {
namespace {

constexpr int kCalls = 80;

// Few names, so that they collide. Symbolic links have their own, which no path leads through.
std::string AnyDirectory(Prng& prng) { return prng.Pick({"/d", "/e", "/d/e", "/e/d"}); }

std::string AnyFile(Prng& prng) {
  const std::string directory = prng.OneIn(2) ? "" : AnyDirectory(prng);
  if (prng.OneIn(10)) return directory + "/" + std::string(prng.Pick({48, 49, 255}), 'n');
  return directory + prng.Pick({"/a", "/b", "/c", "/s"});
}

uint64_t AnyLength(Prng& prng) {
  if (prng.OneIn(4)) return kPageBytes * prng.Pick({1, 2, 4, 16});
  return 1 + prng.Below(prng.Pick({64, 600, 6000, 20000, 80000}));
}

uint64_t AnyOffset(Prng& prng, uint64_t size) {
  const uint64_t offset = prng.Below(size + (prng.OneIn(5) ? 20000 : 1));
  return prng.OneIn(3) ? AlignDown(offset, kPageBytes) : offset;
}

Operation AnySwap(Prng& prng, const Model& model, int slot) {
  const auto other = static_cast<int>(prng.Below(kSlots));
  const uint64_t pages = model.SizeIn(slot) / kPageBytes;
  const uint64_t other_pages = model.SizeIn(other) / kPageBytes;
  if (pages == 0 || other_pages == 0) return Append(slot, 2 * kPageBytes);
  const uint64_t length = 1 + prng.Below(std::min(pages, other_pages));
  const uint64_t first = prng.Below(pages - length + 1);
  return SwapRange(slot, first * kPageBytes, other,
                   prng.Below(other_pages - length + 1) * kPageBytes, length * kPageBytes);
}

Operation AnyDataCall(Prng& prng, const Model& model, int slot) {
  const uint64_t offset = AnyOffset(prng, model.SizeIn(slot));
  const uint64_t length = AnyLength(prng);
  switch (prng.Below(17)) {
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
      return Fallocate(slot, prng.Pick({0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE}), offset,
                       length);
    case 7:
      return AnySwap(prng, model, slot);
    case 8:
      return prng.OneIn(2) ? SetTimes(slot, offset) : Chmod(slot, prng.Pick({0600, 0664}));
    case 9:
      return prng.OneIn(3) ? WriteBackAll() : WriteBackFile(slot);
    case 10:
      return Patch(slot, offset, length);
    case 11:
      return Share(slot);
    default:
      return Write(slot, offset, length);
  }
}

Operation AnyNameCall(Prng& prng, int slot) {
  const std::string file = AnyFile(prng);
  const std::string other_file = AnyFile(prng);
  const std::string directory = AnyDirectory(prng);
  const int rename_flags = prng.OneIn(4) ? RENAME_EXCHANGE : 0;
  switch (prng.Below(14)) {
    case 0:
      return Mkdir(directory);
    case 1:
      return Rmdir(directory);
    case 2:
      return Rename(directory, AnyDirectory(prng), rename_flags);
    case 3:
      return Unlink(file);
    case 4:
      return prng.OneIn(2) ? Link(file, other_file) : LinkOpenFile(slot, file);
    case 5:
      return Symlink(std::string(prng.Pick({5, 128, 129, 4000}), 't'), file);
    case 6:
      return Rename(file, other_file, rename_flags);
    case 7:
      return SetXattr(slot, prng.Pick({"user.a", "user.b"}), prng.Pick({0, 106, 107, 900}));
    case 8:
      return RemoveXattr(slot, prng.Pick({"user.a", "user.b"}));
    case 9:
      return Mknod(file, prng.Pick({S_IFIFO, S_IFSOCK}));
    case 10:
      return prng.OneIn(2) ? SetAcl(slot, 0660) : SetDefaultAcl(directory, 0750);
    default:
      return Close(slot);
  }
}

}  // namespace

Operation AnyCall(Prng& prng, const Model& model) {
  const auto slot = static_cast<int>(prng.Below(kSlots));
  if (model.NodeIn(slot) != 0) {
    return prng.OneIn(3) ? AnyNameCall(prng, slot) : AnyDataCall(prng, model, slot);
  }
  if (prng.OneIn(8)) return Open(slot, "/", O_TMPFILE);
  const int flags = prng.OneIn(6) ? O_CREAT | O_TRUNC : O_CREAT;
  return Open(slot, AnyFile(prng), flags);
}

Sampling RunRandom(Boot& boot, uint64_t index) {
  Driver driver = StartFixture(boot, PlacementNumber(index));
  for (int call = 0; call < kCalls; call++) driver.Do({AnyCall(boot.prng(), driver.model())});
  driver.Unmount();
  return {24};
}

}  // namespace mssdfs::crashtest
