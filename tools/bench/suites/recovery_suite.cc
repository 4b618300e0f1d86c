// The first mount after a crash, which should not depend on the number of files.
#include <fmt/core.h>
#include <sys/wait.h>

#include <csignal>

#include "tools/bench/fixtures/populated_volume.h"
#include "tools/bench/fixtures/stopwatch.h"

namespace mssdfs::bench {
namespace {

constexpr int kOpenFiles = 64;

// Recovery has to trim what was reserved ahead of half of the files, and to delete the others.
[[noreturn]] void WriteAndDie(const PopulatedVolume& populated) try {
  const MountedVolume volume = populated.Mount();
  const std::string record(1000, 'x');
  for (int file = 0; file < kOpenFiles; file++) {
    const std::string name = fmt::format("0/file-{}", file);
    const auto fd = static_cast<int>(
        Checked(file % 2 == 0 ? ulibfs_open(volume.get(), name.c_str(), O_WRONLY | O_TRUNC, 0)
                              : ulibfs_open(volume.get(), "/", O_WRONLY | O_TMPFILE, 0600)));
    for (int i = 0; i < 40; i++)
      Checked(ulibfs_write(volume.get(), fd, record.data(), record.size()));
  }
  raise(SIGKILL);
  _exit(kExitFailure);
} catch (const std::exception& error) {
  fmt::print(stderr, "mssdfs bench: {}\n", error.what());
  _exit(kExitFailure);
}

Rounds::Result CrashAndMount(const PopulatedVolume& populated) {
  const pid_t writer = fork();
  if (writer < 0) throw Failure("cannot start a process to kill: " + ErrnoText());
  if (writer == 0) WriteAndDie(populated);
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(writer, &status, 0)) != writer || !WIFSIGNALED(status) ||
      WTERMSIG(status) != SIGKILL) {
    throw Failure("the process that was to be killed failed first");
  }
  MountedVolume volume{nullptr, ulibfs_unmount};
  const double seconds = SecondsOf([&] { volume = populated.Mount(); });
  if (InfoOf(volume).inodes != populated.info().inodes) {
    throw Failure("recovery left the wrong number of files");
  }
  return {seconds};
}

}  // namespace

std::vector<Case> PrepareRecovery(const Settings& settings) {
  return AtTwoSizes(settings, "mount", CrashAndMount);
}

}  // namespace mssdfs::bench
