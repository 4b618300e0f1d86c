#ifndef TOOLS_BENCH_PROGRAM_H_
#define TOOLS_BENCH_PROGRAM_H_

#include <filesystem>
#include <string>
#include <vector>

#include "ulibfs/base/unique_fd.h"

namespace mssdfs::bench {

using Words = std::vector<std::string>;

// The `mssdfs` command itself.
inline std::filesystem::path OwnProgram() {
  return std::filesystem::read_symlink("/proc/self/exe");
}

// What a child has written to a file in memory.
std::string ContentsOf(const UniqueFd& file);

bool IsInstalled(const std::string& program);

// Runs a command to its end, and returns its standard output. Throws Failure if it fails.
std::string OutputOf(const Words& command);

}  // namespace mssdfs::bench

#endif  // TOOLS_BENCH_PROGRAM_H_
