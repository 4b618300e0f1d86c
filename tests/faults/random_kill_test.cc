// Kills that land on any instruction, also where volatile state changes, among busy processes.
#include <atomic>
#include <csignal>
#include <thread>

#include "tests/faults/support/image_files.h"
#include "tests/support/child.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

constexpr int kWorkers = 3;
constexpr size_t kRecordBytes = 5000;
constexpr size_t kBoardBytes = 80 * kKiB;

bool Uniform(std::string_view bytes) {
  return bytes.empty() || bytes.find_first_not_of(bytes[0]) == std::string_view::npos;
}

// Every worker uses the same names. Each record of the log, and the board, is one repeated byte.
void Work(const Mounted& volume, Random& random, const Shape& shape) {
  const char letter = static_cast<char>(random.Between('a', 'z'));
  const int log = volume.Open("/log", O_RDWR | O_APPEND);
  const int board = volume.Open("/board");
  volume.WriteAt(log, std::string(kRecordBytes, letter), 0);
  if (random.OneIn(20)) Must(ulibfs_ftruncate(volume, log, 0));
  if (random.OneIn(8)) Must(ulibfs_flock(volume, board, LOCK_EX));
  volume.WriteAt(board, std::string(kBoardBytes, letter), 0);
  Must(ulibfs_close(volume, board));
  if (shape.paged) volume.EvictMetadata();
  const std::string name = fmt::format("/new-{}", getpid());
  const int fresh = volume.Open(name);
  Must(ulibfs_rename(volume, name.c_str(), "/renamed"));
  volume.WriteAt(fresh, std::string(random.Skewed(100 * kKiB), letter), 0);
  for (const int fd : {log, fresh}) Must(ulibfs_close(volume, fd));
}

using RandomKills = testing::TestWithParam<Shape>;

TEST_P(RandomKills, NeverStopTheOthers) {
  Random random;
  const ImageFiles images(GetParam());
  const Mounted survivor(images.path());
  survivor.WriteFile("/log", "");
  survivor.Empty();
  const Space when_empty = survivor.MeasureSpace();
  survivor.WriteFile("/log", "");
  survivor.WriteFile("/board", std::string(kBoardBytes, '-'));

  std::array<std::optional<Child>, kWorkers> workers;
  const auto stop = [](std::optional<Child>& worker) {
    if (!worker) return;
    kill(worker->pid(), SIGKILL);
    EXPECT_EQ(worker->Wait(), 128 + SIGKILL) << "it had failed before it was killed";
  };
  for (int round = 0; round < Scaled(60) && !HasFailure(); round++) {
    std::optional<Child>& worker = workers[random.Below(kWorkers)];
    stop(worker);
    worker.emplace([&] {
      Random own_random(round + 1);
      std::optional<Mounted> own;
      if (own_random.OneIn(2)) own.emplace(images.path());
      while (true) Work(own ? *own : survivor, own_random, GetParam());
    });
    usleep(random.Below(3000));
    Work(survivor, random, GetParam());
  }
  for (std::optional<Child>& worker : workers) stop(worker);

  const std::string log = survivor.ReadFile("/log");
  EXPECT_EQ(log.size() % kRecordBytes, 0u);
  for (size_t at = 0; at < log.size(); at += kRecordBytes) {
    EXPECT_TRUE(Uniform(log.substr(at, kRecordBytes))) << at;
  }
  EXPECT_TRUE(GetParam().mode == ULIBFS_MODE_SYNC || Uniform(survivor.ReadFile("/board")));
  EXPECT_TRUE(images.PassesFsck());
  survivor.Empty();
  // The dead keep their files until the kernel has ended their block I/O.
  for (int i = 0; i < 1000 && !images.HasSpace(survivor, when_empty); i++) usleep(10'000);
  EXPECT_TRUE(images.HasSpace(survivor, when_empty));
}

INSTANTIATE_TEST_SUITE_P(, RandomKills,
                         testing::Values(kSyncAdaptive, kStrictAdaptive, kSyncSplit, kStrictSplit,
                                         kStrictPaged),
                         testing::PrintToStringParamName());

TEST(KilledParent, LeavesItsChildTheUnlinkedFileAndTheLockUntilThatDiesToo) {
  const ImageFiles images(kSyncSplit);
  const Mounted survivor(images.path());
  const int lock = survivor.Open("/lock");
  const Space before = survivor.MeasureSpace();
  const std::string content = Pattern('a', 100 * kKiB);
  Channel orphaned;
  Channel report;
  Channel doomed;
  Child parent([&] {
    const int nameless = survivor.Open("/", O_RDWR | O_TMPFILE);
    survivor.WriteAt(nameless, content, 0);
    Must(ulibfs_flock(survivor, survivor.Open("/lock"), LOCK_EX));
    if (fork() == 0) {
      if (orphaned.Receive()) report.Send(survivor.ReadAll(nameless));
      doomed.Receive();
    }
    raise(SIGKILL);
  });
  ASSERT_EQ(parent.Wait(), 128 + SIGKILL);
  EXPECT_EQ(survivor.MeasureSpace().inodes, before.inodes + 1);
  EXPECT_EQ(ulibfs_flock(survivor, lock, LOCK_EX | LOCK_NB), -1);
  orphaned.Send();
  EXPECT_TRUE(report.Receive() == content);

  doomed.Send();
  Must(ulibfs_flock(survivor, lock, LOCK_EX));
  EXPECT_EQ(survivor.MeasureSpace(), before);
  EXPECT_TRUE(images.PassesFsck());
}

}  // namespace
}  // namespace mssdfs
