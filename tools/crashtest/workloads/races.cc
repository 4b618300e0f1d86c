// Workloads in which two or three threads make calls at once.
#include "tools/crashtest/workloads/races.h"

#include <fmt/core.h>

#include <cstdio>

#include "tools/crashtest/workloads.h"

namespace mssdfs::crashtest {
namespace {

// A file's life, in a directory and a slot.
Program Life(int slot, const std::string& directory, uint64_t bytes) {
  const std::string path = fmt::format("{}/f{}", directory, slot);
  return {Create(slot, path), Write(slot, 0, bytes), Rename(path, path + "x"), Unlink(path + "x"),
          Close(slot)};
}

Operations FullOfLinks(const std::string& directory) {
  Operations links;
  for (int i = 0; i < 24; i++) links.push_back(Link("/c", fmt::format("{}/{}", directory, i)));
  return links;
}

std::vector<RaceWorkload> MakeRaces() {
  using enum Placement;
  const Operations large = {Open(0, "/d/b"), Open(1, "/d/b")};
  const Operations shared = {Open(0, "/d/b"), Open(1, "/d/b"), Share(0)};
  const Operations file = {Create(2, "/e/f"), Append(2, 5000), Close(2)};
  return {
      // Private directories, and a shared one.
      {{}, {Life(0, "/p0", 100), Life(1, "/p1", 5000)}},
      {{}, {Life(0, "/e", 100), Life(1, "/e", 300)}},
      {{},
       {{Mkdir("/p0/x"), Rename("/p0/x", "/p0/y"), Rmdir("/p0/y")},
        {Symlink("t", "/p1/x"), Mkdir("/p1/y"), Unlink("/p1/x")},
        {Create(2, "/p2/x"), Link("/p2/x", "/p2/y"), Unlink("/p2/x")}}},
      // One name is made, and removed, by all.
      {{},
       {{Create(0, "/e/n"), Unlink("/e/n")},
        {Mkdir("/e/n"), Rmdir("/e/n")},
        {Link("/c", "/e/n"), Unlink("/e/n")}}},
      // Files cross between two directories, in opposite directions and over each other.
      {file,
       {{Rename("/d/c", "/e/f"), Rename("/e/f", "/p0/f")},
        {Rename("/e/f", "/d/c"), Stat("/c")},
        {Rename("/a", "/e/f", RENAME_EXCHANGE), Stat("/d/c")}}},
      // Together these would make a circle, of two directories and of three.
      {{}, {{Rename("/p0", "/p1/x")}, {Rename("/p1", "/p0/x")}}},
      {{}, {{Rename("/p0", "/p1/x")}, {Rename("/p1", "/p2/x")}, {Rename("/p2", "/p0/x")}}},
      {{Mkdir("/p0/a"), Mkdir("/p0/a/b"), Mkdir("/p1/c"), Mkdir("/p1/c/d")},
       {{Rename("/p0/a", "/p1/c/d/x")}, {Rename("/p1/c", "/p0/a/b/x")}}},
      // A directory goes while names are made in it.
      {{}, {{Rmdir("/e"), Mkdir("/p0/x")}, {Create(1, "/e/f"), Write(1, 0, 10)}, {Mkdir("/e/x")}}},
      {{}, {{Rename("/p0", "/e")}, {Rename("/a", "/e/a")}, {Stat("/e"), Stat("/")}}},
      // A file gains a name while it loses its last.
      {file, {{Link("/e/f", "/p0/f"), Stat("/p0/f")}, {Unlink("/e/f"), Mkdir("/p1/x")}}},
      {{}, {{Unlink("/c")}, {Unlink("/d/c")}, {Link("/c", "/p2/c"), Stat("/p2/c")}}},
      // A file is opened, or closed, while it loses its name, and another takes its inode.
      {file, {{Open(0, "/e/f"), Read(0), Close(0)}, {Unlink("/e/f"), Symlink("t", "/e/g")}}},
      {file, {{Open(0, "/e/f"), Write(0, 5000, 10), Read(0)}, {Rename("/c", "/e/f")}}},
      {{}, {{Close(0), Mkdir("/p0/x")}, {Close(1)}, {Unlink("/a")}}},
      // Readers beside changes, one of which gives the directory its index.
      {file,
       {{Rename("/c", "/e/f"), Rename("/e/f", "/e/g"), Unlink("/e/g")},
        {Stat("/e/f"), Stat("/d/c"), Stat("/e/g"), Stat("/c")},
        {List("/e"), List("/")}}},
      {FullOfLinks("/e"),
       {{Mkdir("/e/x"), Unlink("/e/3")},
        {Mkdir("/e/y"), Rename("/e/4", "/e/5")},
        {Stat("/e/23"), List("/e"), Stat("/e/x")}}},
      // Small writes to one file, beside changes of the same inode through a journal.
      {{},
       {{Write(0, 9000, 100), Write(0, 9100, 4000)},
        {Resize(1, 8000), Chmod(1, 0600), SetTimes(1, 12345)},
        {Link("/a", "/p2/a"), Write(2, 70000, 50)}}},
      // Files grow, shrink and move, so that pages and partitions pass from thread to thread.
      {{Open(1, "/c")},
       {{Resize(0, 10), Write(0, 10, 5000)},
        {Write(1, 100, 9000), Resize(1, 0)},
        {Resize(2, 100), Symlink(std::string(300, 't'), "/p2/l")}}},
      // Commits to flash: of private files, of one file, and by write-back.
      {{}, {Life(0, "/p0", 4096), Life(1, "/p1", 8192)}, kSplit4K},
      {shared,
       {{Write(0, 0, 8192)}, {Write(1, 4096, 8192), Write(1, 70000, 8192)}, {Resize(2, 6000)}},
       kSplit4K},
      {{}, {{WriteBackFile(0)}, {Write(1, 4000, 200), Read(1)}, {WriteBackFile(2)}}},
      // Overwrites of one file: through the lanes, with range locks, and staged.
      {{}, {{Write(0, 100, 300), Write(0, 4000, 200)}, {Write(1, 200, 300), Write(1, 4100, 50)}}},
      {shared, {{Write(0, 100, 300), Write(0, 66000, 50)}, {Write(1, 200, 300), Resize(1, 66020)}}},
      {large, {{Write(0, 1000, 17000)}, {Write(1, 17900, 200), Write(1, 900, 200)}}},
      // The same lane serves two files in turn.
      {{},
       {{Write(0, 100, 200), Mkdir("/p0/x"), Write(0, 150, 200)},
        {Mkdir("/p1/x"), Write(1, 120, 50), Resize(1, 130)},
        {Write(2, 100, 200), Write(2, 120, 20)}}},
  };
}

const std::vector<RaceWorkload>& Races() {
  static const std::vector<RaceWorkload> races = MakeRaces();
  return races;
}

// As on Linux, a path is followed a name at a time. So no path leads through a name that moves.
Call RandomCall(Prng& prng, int slot) {
  const auto directory = [&] {
    return prng.Pick<std::string>({"/d", "/e", "/e", fmt::format("/p{}", slot)});
  };
  const auto path = [&] { return directory() + prng.Pick({"/b", "/c", "/c", "/x"}); };
  const std::string from = path();
  const std::string to = path();
  const uint64_t offset = prng.Pick({0, 100, 4096, 8900});
  const uint64_t bytes = prng.Pick({30, 300, 4096});
  return prng.Pick<Call>({Create(slot, to),
                          Create(slot, to),
                          Open(slot, from),
                          Close(slot),
                          Unlink(from),
                          Unlink(from),
                          Mkdir(to),
                          Rmdir(from),
                          Link(from, to),
                          Rename(from, to),
                          Rename(from, to),
                          Rename(from, to, RENAME_EXCHANGE),
                          Mknod(to, S_IFIFO),
                          Write(slot, offset, bytes),
                          Write(slot, offset, bytes),
                          Resize(slot, offset),
                          Chmod(slot, 0600 + slot),
                          SetXattr(slot, "user.a", 100),
                          Stat(from),
                          List(directory())});
}

RaceWorkload RandomRace(Prng& prng) {
  RaceWorkload race{{Link("/a", "/e/b"), Unlink("/a"), Mkdir("/e/x"), Create(3, "/e/c"),
                     Append(3, 200), Close(3)},
                    std::vector<Program>(prng.Pick({2, 3})),
                    prng.Pick({Placement::kAdaptive, Placement::kSplit4K})};
  for (int slot = 0; slot < std::ssize(race.programs); slot++) {
    Program& program = race.programs[slot];
    program.resize(race.programs.size() == 2 ? 5 : 3);
    for (Call& call : program) call = RandomCall(prng, slot);
  }
  return race;
}

}  // namespace

uint64_t RunRace(Boot& boot, const RaceWorkload& workload, const Schedule& schedule) {
  boot.EnableDirectMappings();
  Driver driver = StartFixture(boot, workload.placement);
  driver.Prepare({HandOff(2), Mkdir("/p2"), HandOff(1), Mkdir("/p1"), HandOff(0), Mkdir("/p0")});
  driver.Prepare(workload.preparation);
  return Race(boot, driver, workload.programs, schedule);
}

uint64_t CountRaces() { return 2 * Races().size(); }

RaceWorkload AnyRace(Prng& prng, uint64_t number) {
  return number % 2 == 0 ? Races()[number / 2 % Races().size()] : RandomRace(prng);
}

Schedule AnySchedule(Prng& prng) {
  return {.seed = prng.Next(),
          .switch_one_in = prng.Pick<uint64_t>({2, 4, 8, 24}),
          .trap_one_in = prng.Pick<uint64_t>({0, 2, 8})};
}

// Each workload has a schedule of its own. More is found by many schedules than by many states of
// one.
Sampling RaceWith(Boot& boot, const Operation& work) {
  RaceWorkload race = AnyRace(boot.prng(), boot.prng().Next());
  if (boot.prng().OneIn(2)) race.preparation.push_back(work);
  race.programs.resize(3);
  race.programs.back() = {work, work};
  RunRace(boot, race, AnySchedule(boot.prng()));
  return {80};
}

Sampling RunThreads(Boot& boot, uint64_t index) {
  Prng& prng = boot.prng();
  const Schedule schedule = AnySchedule(prng);
  RaceWorkload race = AnyRace(prng, index);
  // Otherwise they all start in the first group, and part when they meet.
  if (!prng.OneIn(3)) {
    int group = 0;
    for (Program& program : race.programs) program.insert(program.begin(), HandOff(group++));
  }
  RunRace(boot, race, schedule);
  return {40};
}

}  // namespace mssdfs::crashtest
