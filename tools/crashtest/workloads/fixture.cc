#include "tools/crashtest/workloads/fixture.h"

#include <cstdio>

#include "tools/common/engine_internals.h"
#include "tools/crashtest/violation.h"

namespace mssdfs::crashtest {
namespace {

uint32_t SplitOf(Placement placement) {
  if (placement == Placement::kSplit4K) return 4 * kKiB;
  return placement == Placement::kSplit64K ? 64 * kKiB : kAdaptiveSplit;
}

// The watermarks lie above the memory reserve, so that does not count.
uint64_t FreeMemory(Boot& boot) {
  ulibfs_volume_info info{};
  if (ulibfs_info(boot.volume(), &info) != 0) throw Violation("{}", ulibfs_last_error());
  return info.memory_zone.free_bytes - EngineInternals(boot.volume()).storage.watermarks().reserve;
}

// Leaves so little free that the next few pages are the last to stay in memory. Most is taken by
// fallocate past the end of a file, which leaves no bytes to compare in every state.
void FillMemory(Boot& boot, Driver& driver) {
  constexpr uint64_t kKeptFromFallocate = kMemoryBytes / 8 + 160 * kKiB;
  constexpr uint64_t kKeptFromWrites = kMemoryBytes / 10 + 120 * kKiB;
  driver.Prepare({Create(3, "/reserved"),
                  Fallocate(3, FALLOC_FL_KEEP_SIZE, 0, FreeMemory(boot) - kKeptFromFallocate),
                  Close(3), Create(3, "/filler")});
  // A credit in its place would fill the flash, and calls would fail that the model allows.
  if (FreeMemory(boot) > kKeptFromFallocate) throw Violation("fallocate has set no memory aside");
  // A new partition needs no more than it is given, so the file is written in one piece.
  driver.Prepare({Append(3, AlignDown(FreeMemory(boot) - kKeptFromWrites, kPageBytes)), Close(3)});
}

}  // namespace

Driver StartFixture(Boot& boot, Placement placement) {
  const uint32_t split = SplitOf(placement);
  const std::string split_text = split == kAdaptiveSplit ? "adaptive" : std::to_string(split);
  boot.Record({"mkfs --split " + split_text + ", and mount", nullptr, nullptr}, [&] {
    boot.Format(split);
    boot.Mount();
  });
  Driver driver(boot, Model());
  driver.Prepare({Mkdir("/d"), Mkdir("/e"), Symlink("nowhere", "/s"), Create(0, "/c"),
                  Append(0, 100), Close(0), Link("/c", "/d/c"), Create(0, "/a"), Append(0, 9000),
                  Close(0), Create(0, "/d/b"), Append(0, 70000), Close(0)});
  if (placement == Placement::kNearlyFull) FillMemory(boot, driver);
  driver.Prepare(
      {Open(0, "/a"), Open(1, "/a"), Open(2, "/d/b"), Open(3, "/", O_TMPFILE), Append(3, 200)});
  return driver;
}

const Operations& Alphabet() {
  static const Operations alphabet = {
      Append(0, 100),        // within the last page
      Append(1, 5000),       // by the second descriptor, onto a new page
      Append(0, 60000),      // the partition moves
      Write(0, 1001, 50),    // a small unaligned overwrite
      Write(1, 4096, 4096),  // a whole page
      Write(0, 8000, 2000),  // across the end
      Write(0, 20000, 300),  // after a hole
      Write(2, 4000, 200),   // across two pages, which may be on flash
      Write(2, 100, 66000),  // too large for the log
      Resize(0, 4500),
      Resize(1, 30000),
      Resize(2, 10),  // the partition moves down
      Open(1, "/d/b", O_TRUNC),
      Fallocate(0, 0, 8192, 16384),
      Fallocate(2, FALLOC_FL_ZERO_RANGE, 60000, 12000),
      Punch(0, 1000, 7500),
      SwapRange(0, 0, 2, 4096, 8192),
      SetTimes(0, 12345),
      Chmod(0, 0600),
      Close(0),
      Close(3),  // deletes the file that has no name
      Create(1, "/e/" + std::string(255, 'n')),
      Mkdir("/d/sub"),
      Rmdir("/e"),
      Unlink("/a"),  // while it is open
      Unlink("/c"),  // one of two links
      Unlink("/s"),
      Link("/a", "/d/a"),
      LinkOpenFile(3, "/t"),
      Symlink(std::string(300, 't'), "/d/s"),
      Rename("/a", "/c"),    // over a file
      Rename("/c", "/d/b"),  // over an open file in another directory
      Rename("/d", "/e"),    // over an empty directory
      Rename("/e", "/d/e"),  // a directory gets a new parent
      Rename("/a", "/d", RENAME_EXCHANGE),
      WriteBackAll(),
      Patch(2, 2000, 9000),  // by diff, if it is on flash
      Share(2),
  };
  return alphabet;
}

}  // namespace mssdfs::crashtest
