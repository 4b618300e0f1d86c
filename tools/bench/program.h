#ifndef TOOLS_BENCH_PROGRAM_H_
#define TOOLS_BENCH_PROGRAM_H_

#include <filesystem>
#include <string>
#include <vector>

namespace mssdfs::bench {

using Words = std::vector<std::string>;

// The `mssdfs` command itself.
inline std::filesystem::path OwnProgram() {
  return std::filesystem::read_symlink("/proc/self/exe");
}

bool IsInstalled(const std::string& program);

// Runs a command to its end, and returns its standard output. Throws Failure if it fails.
std::string OutputOf(const Words& command);

}  // namespace mssdfs::bench

#endif  // TOOLS_BENCH_PROGRAM_H_
