// What `bench scaling` has its workers do. Most patterns are those of FxMark (Min et al., ATC '16).
#ifndef MSSDFS_TOOLS_BENCH_SCALING_PATTERN_H_
#define MSSDFS_TOOLS_BENCH_SCALING_PATTERN_H_

#include <memory>
#include <span>

#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/worker_group.h"

namespace mssdfs::bench {

inline constexpr uint64_t kPage = 4 * kKiB;

// What one worker has to work with. It makes its own files, and leaves the directories empty.
struct Job {
  const Worker& worker;
  std::shared_ptr<Workspace> workspace;  // null on the limit
  int own_directory;
  int shared_directory;
  // Null unless the pattern needs it. On the limit, workers' own files are parts of `bare_memory`.
  std::shared_ptr<LargeFile> shared_file;
  std::shared_ptr<LargeFile> bare_memory;
  uint64_t file_bytes;  // of a worker's own
  uint64_t count;       // of operations; a pattern whose calls are very quick makes more
};

struct Pattern {
  enum Needs {
    kOwnFile,  // these two also run on the limit
    kSharedFile,
    kFileSystem,
  };

  const char* name;
  const char* in_fxmark;  // or empty
  Needs needs;
  void (*run)(const Job& job);
  uint64_t bytes_per_operation = 0;
};

std::span<const Pattern> DataPatterns();
std::span<const Pattern> NamePatterns();

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_SCALING_PATTERN_H_
