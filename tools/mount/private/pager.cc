// `mssdfs pager`: serves a mount that is at no path, for one program's large mappings.
#include <sys/wait.h>

#include <csignal>
#include <ulibfs/ulibfs.hpp>

#include "tools/common/failure.h"
#include "tools/mount/private/private_mount.h"
#include "tools/subcommands.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs {
namespace {

void Page(const std::string& path) {
  const ulibfs::Volume volume(path, "pager=off");
  // Any directory will do, since the namespace ends at once and leaves the mount detached.
  fuse::PrivateMount mount(*static_cast<Volume*>(volume.get()), path, "/dev");
  const pid_t child = fork();
  if (child == 0) _exit(mount.MountInChild() ? kExitSuccess : kExitFailure);
  const std::string obstacle = mount.Serve();
  waitpid(child, nullptr, 0);
  if (!obstacle.empty()) throw Failure(obstacle);
  const mount_link::Address address = mount.address();
  send(STDIN_FILENO, &address, sizeof(address), MSG_NOSIGNAL);
  char byte = 0;
  while (read(STDIN_FILENO, &byte, 1) > 0) {
  }
  mount.Finish([&] { send(STDIN_FILENO, &byte, 1, MSG_NOSIGNAL); });
}

int PageInBackground(const std::string& path) {
  if (struct stat input = {}; fstat(STDIN_FILENO, &input) != 0 || !S_ISSOCK(input.st_mode))
    throw UsageError("standard input is not a socket: the library starts this command by itself");
  const pid_t pager = fork();
  if (pager < 0) throw Failure("cannot start a process: " + ErrnoText());
  if (pager != 0) return kExitSuccess;
  // It must outlive a kill of the program's whole group, to save the stores.
  if (setsid() < 0 || chdir("/") != 0) throw Failure("cannot leave the terminal: " + ErrnoText());
  Page(path);
  return kExitSuccess;
}

}  // namespace

void RegisterPager(Command& mssdfs) {
  const auto path = std::make_shared<std::string>();
  Command pager =
      mssdfs.Subcommand("pager", "Page a program's large mappings; the library starts it",
                        "mssdfs pager vol", [path] { return PageInBackground(*path); });
  pager.Required("VOL", "The volume that the program has mounted", path.get());
}

}  // namespace mssdfs
