#include <sched.h>
#include <spawn.h>

#include <atomic>
#include <csignal>
#include <thread>
#include <vector>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

// Returns posix_spawn's error, or else the command's status.
int Spawn(const char* program, const char* script, const posix_spawn_file_actions_t* actions) {
  const char* words[] = {program, "-c", script, nullptr};
  pid_t child = 0;
  const int error =
      posix_spawn(&child, program, actions, nullptr, const_cast<char**>(words), environ);
  return error != 0 ? error : ExitStatusOf(child);
}

TEST(Processes, SpawnActsOnFilesWithoutTouchingTheParents) {
  ASSERT_EQ(mkdir("spawned", 0700), 0);
  const int fd = Create("input", "in\n");
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addchdir_np(&actions, "spawned");
  posix_spawn_file_actions_addopen(&actions, 1, "output", O_WRONLY | O_CREAT, 0600);
  posix_spawn_file_actions_adddup2(&actions, fd, 0);
  posix_spawn_file_actions_addclosefrom_np(&actions, 3);
  EXPECT_EQ(Spawn("/bin/sh", "cat", &actions), 0);
  EXPECT_EQ(Contents("spawned/output"), "in\n");
  EXPECT_EQ(lseek(fd, 0, SEEK_CUR), 3);
}

TEST(Processes, SpawnReportsFailures) {
  EXPECT_EQ(Spawn("./absent", "", nullptr), ENOENT);
  Create("not executable");
  EXPECT_EQ(Spawn("./not executable", "", nullptr), EACCES);
}

TEST(Processes, SpawnWhileOtherThreadsWrite) {
  std::atomic<bool> done = false;
  std::thread writer([&] {
    while (!done) close(Create("busy", "bytes"));
  });
  for (int i = 0; i < 10; i++) EXPECT_EQ(system("printf x >>spawns"), 0);
  done = true;
  writer.join();
  EXPECT_EQ(Contents("spawns"), "xxxxxxxxxx");
}

TEST(Processes, CloneGivesTheChildItsOwnDescriptors) {
  int fd = Create("cloned");
  std::vector<char> stack(1 << 20);
  const auto work = [](void* file) {
    return write(*static_cast<int*>(file), "a", 1) == 1 ? close(*static_cast<int*>(file)) : 1;
  };
  EXPECT_EQ(ExitStatusOf(clone(work, stack.data() + stack.size(), SIGCHLD, &fd)), 0);
  EXPECT_EQ(write(fd, "b", 1), 1);
  EXPECT_EQ(Contents("cloned"), "ab");
}

TEST(Processes, ExecKeepsRecordLocksUnlessItClosesTheFile) {
  const int kept = Create("kept");
  const int closed = Create("closed", "", O_CLOEXEC);
  int input[2];
  int output[2];
  ASSERT_EQ(pipe2(input, O_CLOEXEC) | pipe2(output, O_CLOEXEC), 0);
  const pid_t child = InChild([&] {
    if (lockf(kept, F_LOCK, 0) != 0 || lockf(closed, F_LOCK, 0) != 0) return 1;
    dup2(input[0], 0);
    dup2(output[1], 1);
    execl("/dev/null", "fails", nullptr);
    return execl("/bin/sh", "sh", "-c", "test -f kept; echo; read line; true", nullptr);
  });
  char byte = 0;
  ASSERT_EQ(read(output[0], &byte, 1), 1);
  EXPECT_EQ(lockf(kept, F_TLOCK, 0), -1);
  EXPECT_EQ(lockf(closed, F_TLOCK, 0), 0);
  close(input[1]);
  EXPECT_EQ(ExitStatusOf(child), 0);
  EXPECT_EQ(lockf(kept, F_TLOCK, 0), 0);
}

}  // namespace
}  // namespace mssdfs
