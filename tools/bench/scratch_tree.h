#ifndef TOOLS_BENCH_SCRATCH_TREE_H_
#define TOOLS_BENCH_SCRATCH_TREE_H_

#include <filesystem>
#include <string>
#include <system_error>

#include "tools/machine.h"

namespace mssdfs::bench {

// A new directory under `parent`, which goes with all that it holds.
class ScratchTree {
 public:
  explicit ScratchTree(const std::string& parent)
      : path_(MakeFreshDirectory(parent, "mssdfs-bench")) {}
  ScratchTree(const ScratchTree&) = delete;
  ScratchTree& operator=(const ScratchTree&) = delete;
  ~ScratchTree() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  const std::string& path() const { return path_; }

 private:
  const std::string path_;
};

}  // namespace mssdfs::bench

#endif  // TOOLS_BENCH_SCRATCH_TREE_H_
