// The counters' names, which scripts rely on.
#ifndef MSSDFS_TOOLS_STATS_METRICS_H_
#define MSSDFS_TOOLS_STATS_METRICS_H_

#include <string_view>
#include <vector>

#include "ulibfs/base/counters.h"

namespace mssdfs::stats {

struct Metric {
  std::string_view name;
  Counter counter;
};

// Counters that belong together.
struct Family {
  std::string_view json;        // the pointer to the object that has them
  std::string_view prometheus;  // between mssdfs_ and _total
  std::string_view label;       // that tells them apart there, unless there is only one
  std::string_view help;
  std::vector<Metric> metrics;
};

inline Family Calls() {
  using enum Counter;
  return {"/calls",
          "calls",
          "kind",
          "Calls, by kind.",
          {{"read", kRead},
           {"write", kWrite},
           {"sync", kSync},
           {"open", kOpen},
           {"create", kCreate},
           {"close", kClose},
           {"stat", kStat},
           {"list", kList},
           {"seek", kSeek},
           {"truncate", kTruncate},
           {"allocate", kAllocate},
           {"clone", kClone},
           {"setattr", kSetAttributes},
           {"xattr", kXattr},
           {"mkdir", kMkdir},
           {"link", kLink},
           {"unlink", kUnlink},
           {"rename", kRename},
           {"lock", kLock},
           {"map", kMap}}};
}

inline Family Errors() {
  using enum Counter;
  return {"/errors",
          "errors",
          "cause",
          "Failed calls and other errors, by cause.",
          {{"io", kIoErrors},
           {"damaged", kDamageErrors},
           {"no_space", kSpaceErrors},
           {"denied", kDenials},
           {"write_back", kWriteBackErrors},
           {"unclean_unmount", kUncleanUnmounts}}};
}

inline std::vector<Family> AllFamilies() {
  using enum Counter;
  return {
      Calls(),
      {"/bytes/read",
       "read_bytes",
       "path",
       "Bytes that calls have read, by path.",
       {{"byte_path", kReadByBytePath}, {"block_path", kReadByBlockPath}}},
      {"/bytes/written",
       "written_bytes",
       "path",
       "Bytes that calls have written, by path.",
       {{"byte_path", kWrittenByBytePath}, {"block_path", kWrittenByBlockPath}}},
      {"/cache/data",
       "data_cache_pages",
       "result",
       "Pages of data sought in the host cache.",
       {{"hits", kDataHits}, {"misses", kDataMisses}}},
      {"/cache/metadata",
       "metadata_cache_pages",
       "result",
       "Pages of evicted metadata sought in the host cache.",
       {{"hits", kMetadataHits}, {"misses", kMetadataMisses}}},
      {"/write_back",
       "write_back_bytes",
       "",
       "Bytes moved from the memory zone to flash.",
       {{"bytes", kWrittenBack}}},
      {"/write_back", "write_back_batches", "", "Batches of write-back.", {{"batches", kBatches}}},
      {"/write_back",
       "write_back_stalls",
       "",
       "Calls that first had to help write-back.",
       {{"stalls", kStalls}}},
      {"/paging",
       "metadata_paging_pages",
       "move",
       "Pages of metadata moved between the zones.",
       {{"paged_in", kPagedIn}, {"evicted", kEvicted}}},
      Errors(),
  };
}

}  // namespace mssdfs::stats

#endif  // MSSDFS_TOOLS_STATS_METRICS_H_
