// The file workloads of ByteFS's Table 5: four single calls, and five of Filebench's patterns.
#ifndef MSSDFS_TOOLS_TRAFFIC_WORKLOADS_H_
#define MSSDFS_TOOLS_TRAFFIC_WORKLOADS_H_

#include <span>
#include <string>
#include <vector>

#include "tools/traffic/file_set.h"

namespace mssdfs::traffic {

inline constexpr int kDefaultScale = 512;
inline constexpr int kQuickScale = 8192;
inline constexpr int kMostThreads = 64;

struct Size {
  int scale = kDefaultScale;  // divides the papers' counts
  int threads = 1;            // share what is left, each with files of its own
};

enum class Sync { kNo, kYes };

struct Workload {
  // A round is one operation in the reports.
  uint64_t RoundsAt(Size size) const;
  // Makes each thread's files, in an empty directory, and syncs them.
  std::vector<FileSet> Prepare(const FileSystem& system, Size size) const;
  // These do every round, and then sync. The second takes the threads' rounds in turn on one.
  void Run(std::vector<FileSet>& sets, Size size) const;
  void RunInTurns(std::vector<FileSet>& sets, Size size) const;

  const char* name;
  Sync syncs;  // each of its changes
  uint64_t files;
  uint64_t files_in_directory;
  uint64_t rounds;
  void (*prepare)(FileSet& files);
  void (*round)(FileSet& files, uint64_t number);
};

// ByteFS's nine if there are no names. Throws UsageError.
std::vector<Workload> ChooseWorkloads(const std::vector<std::string>& names);

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_TRAFFIC_WORKLOADS_H_
