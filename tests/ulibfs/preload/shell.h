#ifndef TESTS_ULIBFS_PRELOAD_SHELL_H_
#define TESTS_ULIBFS_PRELOAD_SHELL_H_

#include <string>

#include "tests/support/test_volume.h"

namespace mssdfs {

// Runs bash, with the built commands on its PATH. $VOL is a volume that nobody has mounted, and $H
// is an empty directory of the host, which is also the working directory.
class Shell {
 public:
  // Standard output and standard error, and then "status N".
  std::string Run(const std::string& script) const;

 private:
  const TestImages images_{{.memory_bytes = 64 * kMiB, .block_bytes = 64 * kMiB}};
  const ScratchDirectory host_;
};

std::string Quoted(const std::string& word);
// Whether `mssdfs run` has its FUSE mount on this machine.
bool RunCanMount();

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_PRELOAD_SHELL_H_
