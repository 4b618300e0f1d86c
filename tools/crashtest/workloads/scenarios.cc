// Workloads for what short sequences and small files never reach. Each starts from the fixture.
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {
namespace {

struct Scenario {
  Placement placement;
  Operations preparation;
  Operations calls;
  Sampling sampling;
};

Operations Join(Operations first, const Operations& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::string LinkPath(int number, size_t name_bytes) {
  return "/e/" + std::to_string(number) + std::string(name_bytes, 'n');
}

Operations Links(int count, size_t name_bytes) {
  Operations links;
  for (int i = 0; i < count; i++) links.push_back(Link("/c", LinkPath(i, name_bytes)));
  return links;
}

// Link N is in line N + 1, if each takes one.
Operations Unlinks(int first, int end) {
  Operations unlinks;
  for (int i = first; i < end; i++) unlinks.push_back(Unlink(LinkPath(i, 1)));
  return unlinks;
}

Operations Directories(int count) {
  Operations directories;
  for (int i = 0; i < count; i++) directories.push_back(Mkdir("/e/" + std::to_string(i)));
  return directories;
}

// Small writes that lie apart, each of which is a range of its block.
Operations Ranges(int slot, uint64_t from, int count) {
  Operations writes;
  for (int i = 0; i < count; i++) writes.push_back(Write(slot, from + i * uint64_t{200}, 20));
  return writes;
}

std::vector<Scenario> MakeScenarios() {
  using enum Placement;
  const Operations huge_page = {Create(0, "/huge"), Fallocate(0, FALLOC_FL_KEEP_SIZE, 0, 2 * kMiB),
                                Append(0, 40000)};
  return {
      // A logged overwrite, and then each other way of changing the same bytes.
      {kAdaptive,
       {},
       {Write(0, 8001, 700), Resize(0, 8100), Resize(0, 9000), Write(0, 8050, 30), Append(0, 9),
        Write(0, 8060, 1500), Write(0, 100, 64), Punch(0, 90, 40), Write(0, 5, 9), Write(0, 9, 5),
        Write(3, 10, 20), Close(3)},
       {4}},
      // A directory gets its index.
      {kAdaptive,
       Links(24, 1),
       {Mkdir("/e/x"), Mkdir("/e/y"), Rename("/e/0n", "/e/1n"), Unlink("/e/2n")},
       {2}},
      // The 17th range of a block, which writes it back.
      {kSplit64K, Ranges(2, 100, 16), {Write(2, 30000, 20), Write(2, 30010, 20)}, {2}},
      // Truncate, then regrow in each way, over pages that hold old bytes.
      {kAdaptive,
       {},
       {Resize(2, 50001), Write(2, 50900, 10), Resize(2, 40003), Resize(2, 60000),
        Write(2, 59000, 10), Fallocate(0, FALLOC_FL_KEEP_SIZE, 0, 30000), Write(0, 25000, 10),
        Punch(2, 4096, 8192), Write(2, 5000, 10)},
       {6}},
      // Two swaps in a row, of a page that has bytes in both zones.
      {kSplit4K,
       {Write(0, 100, 20)},
       {SwapRange(0, 0, 2, 0, 8192), SwapRange(0, 0, 2, 0, 8192), SwapRange(2, 0, 2, 8192, 4096)},
       {2}},
      // Pages that lie apart in the zone, written by one call.
      {kAdaptive,
       {SwapRange(0, 0, 2, 0, 4096), Resize(0, 4000), Fallocate(0, 0, 0, 8192)},
       {Append(0, 10), Write(0, 4000, 300), Write(2, 4000, 300)},
       {2}},
      // Both paths in one call, and flash that is freed and taken again.
      {kSplit4K,
       {},
       {Write(2, 4000, 9000), Append(2, 9000), Resize(2, 30001), Resize(2, 40000),
        Write(2, 39000, 10), Punch(2, 100, 9000), Unlink("/d/b"), Close(2)},
       {6}},
      // Two swaps in a row in memory, with a hole.
      {kAdaptive,
       {Punch(0, 0, 4096)},
       {SwapRange(0, 0, 2, 0, 8192), SwapRange(0, 0, 2, 0, 8192)},
       {2}},
      // A directory outgrows its first page, and then its partition.
      {kAdaptive, Links(10, 250), {Link("/c", "/e/" + std::string(255, 'x'))}, {1}},
      {kAdaptive, Links(85, 250), {Link("/c", "/e/" + std::string(255, 'x'))}, {3}},
      // A file is built with no name, and then replaces another.
      {kSplit64K,
       {},
       {Append(3, 70000), LinkOpenFile(3, "/t"), Rename("/t", "/d/b"), Close(2)},
       {4}},
      // The longest symbolic link, and the longest that fits a record.
      {kAdaptive,
       {},
       {Symlink(std::string(4095, 't'), "/l"), Symlink(std::string(128, 't'), "/m"),
        Rename("/m", "/l")},
       {3}},
      // A swap that would give a block too many ranges.
      {kSplit4K,
       Join(Ranges(2, 20000, 12), Ranges(0, 100, 12)),
       {SwapRange(0, 0, 2, 0, 4096)},
       {2}},
      // Overwrites too large for the log: unaligned, across the end, and followed by others.
      {kAdaptive,
       {},
       {Write(2, 1001, 30000), Write(2, 2000, 50), Write(2, 50001, 30000), Resize(2, 60000)},
       {6}},
      // The memory zone runs out in the middle.
      {kNearlyFull,
       {},
       {Append(0, 100000), Write(0, 50001, 20000), Unlink("/filler"), Write(0, 30000, 9000)},
       {12}},
      // A 2 MiB page is split by a hole, by a swap and by a truncate.
      {kAdaptive, huge_page, {Punch(0, 8192, 4096)}, {1}},
      {kAdaptive, huge_page, {SwapRange(0, 4096, 2, 0, 4096)}, {2}},
      {kAdaptive, huge_page, {Resize(0, 20000)}, {2}},
      // The index of format 1 is rebuilt larger.
      {kAdaptive, Links(255, 1), {Mkdir("/e/x"), Mkdir("/e/y"), Mkdir("/e/z")}, {12}},
      // A second group of inodes is taken, and slots of both are freed.
      {kAdaptive,
       Directories(502),
       {Mkdir("/x"), Mkdir("/y"), Mkdir("/z"), Rmdir("/z"), Rmdir("/x")},
       {12}},
      // A pswap too large for one record of the page table's log.
      {kAdaptive,
       {Append(0, 1200 * kKiB), Append(2, 1200 * kKiB)},
       {SwapRange(0, 0, 2, 4096, 1100 * kKiB)},
       {6}},
      // A block far out in a sparse file.
      {kSplit4K, {}, {Write(2, 3 * kMiB, 4096), Resize(2, 100000)}, {12}},
      // Writes of more than one chunk, on each path.
      {kAdaptive, {}, {Append(0, 4200 * kKiB)}, {24}},
      {kSplit64K, {Append(0, 4200 * kKiB)}, {Write(0, 100, 4200 * kKiB)}, {40}},
      // Only the changed lines of cached flash data travel, over older ranges too.
      {kSplit4K, {}, {Patch(2, 4096, 8192), Patch(2, 4150, 20000), Patch(2, 0, 100)}, {2}},
      // Write-back of several files in one batch, of a logged overwrite, and of merged pages.
      {kAdaptive,
       {Write(0, 100, 50)},
       {WriteBackAll(), Write(2, 4000, 200), Write(0, 120, 50), Append(0, 30), WriteBackAll(),
        Resize(2, 5000)},
       {4}},
      // Write-back of part of a block, and of a block map's first entry.
      {kSplit64K,
       Ranges(2, 30000, 3),
       {WriteBackFile(2), Write(2, 66000, 10), WriteBackFile(2)},
       {2}},
      // What fallocate holds in memory becomes a credit on flash.
      {kAdaptive,
       {Fallocate(0, FALLOC_FL_KEEP_SIZE, 0, 100000)},
       {WriteBackFile(0), Append(0, 9000)},
       {3}},
      // Flash is discarded, and only once nothing names it.
      {kSplit4K,
       {Append(0, 1000 * kKiB), Resize(0, 9000), WriteBackAll()},
       {Write(2, 0, 66000), WriteBackFile(2), Unlink("/d/b"), Close(2), WriteBackAll()},
       {12}},
      // With several writers: range locks, and flash that is written before the file is locked.
      {kSplit4K,
       {Share(0), Share(2)},
       {Write(0, 8500, 100), Write(2, 4000, 9000), Append(2, 9000), Write(0, 30000, 9000)},
       {4}},
      // Extended attributes are added, replaced and removed in a chain, and go with their file.
      {kAdaptive,
       {SetXattr(0, "user.a", 10), SetXattr(3, "user.a", 200)},
       {SetXattr(0, "user.b", 300), SetXattr(0, "user.a", 120), RemoveXattr(0, "user.a"), Close(3),
        Mknod("/p", S_IFIFO), Rename("/p", "/a"), Close(0)},
       {3}},
      // A whiteout takes the place of a file, of one that replaces another, and of a directory.
      {kAdaptive,
       {},
       {Rename("/a", "/e/a", RENAME_WHITEOUT), Rename("/e/a", "/d/b", RENAME_WHITEOUT),
        Rename("/d", "/e/d", RENAME_WHITEOUT)},
       {3}},
      // The largest value, which outgrows the journal's own pages and a slab of records.
      {kAdaptive, {}, {SetXattr(0, "user.a", 64 * kKiB), RemoveXattr(0, "user.a")}, {12}},
      // A logged overwrite of a range, whose bytes a diff then changes in a single commit.
      {kSplit4K, {Write(2, 4200, 50), Write(2, 4200, 50)}, {Patch(2, 4096, 4096)}, {1}},
      // An index moves to a larger partition, and its page is split.
      {kAdaptive, Links(160, 1), {Link("/c", "/e/x")}, {6}},
      // Two pages of an index are merged.
      {kAdaptive, Join(Links(161, 1), Unlinks(39, 161)), Unlinks(0, 1), {3}},
      // A directory's second page is released, its hole is filled, and its third page is emptied.
      {kAdaptive,
       Join(Links(128, 1), Unlinks(63, 126)),
       {Unlink(LinkPath(126, 1)), Link("/c", "/e/x"), Unlink(LinkPath(127, 1))},
       {4}},
      // A directory's end moves back over a hole.
      {kAdaptive, Join(Links(128, 1), Unlinks(63, 127)), Unlinks(127, 128), {2}},
      // A block map gets a record, outgrows it, and gives its pages back one after another.
      {kSplit4K,
       {},
       {Write(0, 70000, 9000), Write(0, kMiB, 4096), Resize(0, 100),
        Fallocate(2, FALLOC_FL_KEEP_SIZE, 0, 2 * kMiB), Fallocate(2, FALLOC_FL_KEEP_SIZE, kGiB, 9),
        Resize(2, 70000)},
       {6}},
      // The ninth range of a block, which brings it back to memory. Its old pages hold other bytes.
      {kAdaptive,
       Join({WriteBackFile(0), Append(3, 30000)}, Ranges(0, 100, 8)),
       {Write(0, 5000, 20), Write(0, 8500, 20)},
       {2}},
      // Compaction gathers a block that has a range, and the flash that it frees is used again.
      {kSplit4K,
       {Write(2, 8192, 4096), Write(2, 20480, 4096), Write(2, 100, 20)},
       {Compact(), Write(2, 110, 20), Append(0, 9000)},
       {2}},
      // An ACL comes with its mode, and every kind of new file with what it inherits.
      {kAdaptive,
       {SetDefaultAcl("/e", 0750)},
       {SetAcl(0, 0660), Chmod(0, 0600), Mkdir("/e/s"), Create(1, "/e/s/f"),
        SetDefaultAcl("/e/s", 0700), Rename("/e/s/f", "/f", RENAME_WHITEOUT), Rmdir("/e/s")},
       {3}},
      // A file's first bytes take one transaction, whether it then grows or is emptied again.
      {kAdaptive,
       {Create(0, "/new")},
       {Append(0, 5000), Append(0, 4000), Resize(0, 0), Close(0)},
       {4}},
      {kSplit64K, {Create(0, "/new")}, {Append(0, 40000), Unlink("/new"), Close(0)}, {4}},
      // A write to flash leaves its file settled, unless it takes the last page from memory.
      {kSplit4K,
       {Create(0, "/new"), Append(0, 100), Close(0), Open(0, "/new"), WriteBackFile(2), Close(2),
        Open(2, "/d/b")},
       {Write(0, 0, 4096), Write(2, 8192, 4096), Write(2, 100, 2000), Close(0), Close(2)},
       {4}},
  };
}

const std::vector<Scenario>& Scenarios() {
  static const std::vector<Scenario> scenarios = MakeScenarios();
  return scenarios;
}

}  // namespace

uint64_t CountScenarios() { return Scenarios().size(); }

// Each round samples other states.
Sampling RunScenario(Boot& boot, uint64_t index) {
  const Scenario& scenario = Scenarios()[index % CountScenarios()];
  boot.EnableDiscards();
  Driver driver = StartFixture(boot, scenario.placement);
  driver.Prepare(scenario.preparation);
  driver.Do(scenario.calls);
  return scenario.sampling;
}

}  // namespace mssdfs::crashtest
