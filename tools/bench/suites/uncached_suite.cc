// Reads of a file that is four times the memory which may hold it. On mssdfs that is the memory
// zone and the host cache, and on a peer its page cache.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>
#include <list>

#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/bench/fixtures/workspace.h"
#include "tools/bench/suite.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/zone_file.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs::bench {
namespace {

// Holds a file's page cache to a size, with no need for a control group. The pages that were used
// longest ago go first, and the peer is not charged for their eviction.
class PageCacheLimit {
 public:
  PageCacheLimit(int fd, uint64_t file_bytes, uint64_t bytes)
      : fd_(fd), most_pages_(bytes / kPageBytes), places_(file_bytes / kPageBytes, recent_.end()) {
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
  }

  void AfterReading(std::span<const uint64_t> offsets) {
    for (const uint64_t offset : offsets) {
      auto& place = places_[offset / kPageBytes];
      if (place != recent_.end()) recent_.erase(place);
      place = recent_.insert(recent_.end(), offset);
    }
    for (; recent_.size() > most_pages_; recent_.pop_front()) {
      posix_fadvise(fd_, static_cast<off_t>(recent_.front()), kPageBytes, POSIX_FADV_DONTNEED);
      places_[recent_.front() / kPageBytes] = recent_.end();
    }
  }

  // By the kernel's own account.
  uint64_t CachedBytes() const {
    const auto mapping =
        Mapping::OfFile(fd_, 0, places_.size() * kPageBytes, PROT_READ, MAP_SHARED);
    std::vector<unsigned char> resident(places_.size());
    if (!mapping.ok() || mincore(mapping->data(), mapping->bytes(), resident.data()) != 0)
      throw Failure("cannot count the page cache: " + ErrnoText());
    return std::ranges::count_if(resident, [](unsigned char page) { return (page & 1) != 0; }) *
           kPageBytes;
  }

 private:
  const int fd_;
  const uint64_t most_pages_;
  std::list<uint64_t> recent_;  // offsets, the oldest first
  std::vector<std::list<uint64_t>::iterator> places_;
};

// Such a directory's pages cannot be dropped.
bool IsInRamAndSkipped(const TargetSpec& target) {
  if (target.kind != TargetSpec::Kind::kDirectory) return false;
  const UniqueFd directory(open(DirectoryOfTarget(target).c_str(), O_PATH | O_CLOEXEC));
  if (!IsInRam(directory.get())) return false;
  fmt::print(stderr, "mssdfs bench: skipped uncached on {}, which is in RAM\n", target.name);
  return true;
}

class ColdFile {
 public:
  ColdFile(const TargetSpec& target, uint64_t zone_bytes, uint64_t cache_bytes)
      : memory_bytes_(zone_bytes + cache_bytes),
        place_(WithCache(target, cache_bytes), {zone_bytes, 5 * memory_bytes_}),
        fd_(place_.Create(place_.root(), "file")) {
    const Buffer piece(kMiB);
    for (uint64_t at = 0; at < bytes(); at += kMiB) place_.Write(fd_, piece, at);
    place_.Sync(fd_);
    if (place_.volume() == nullptr) limit_.emplace(fd_, bytes(), memory_bytes_);
  }
  ColdFile(const ColdFile&) = delete;
  ~ColdFile() { place_.volume() != nullptr ? ulibfs_close(place_.volume(), fd_) : close(fd_); }

  std::string durability() const { return place_.durability(); }
  uint64_t memory_pages() const { return memory_bytes_ / kPageBytes; }
  uint64_t HeldBytes() const {
    if (limit_) return limit_->CachedBytes();
    const ulibfs_volume_info info = *place_.info();
    return info.memory_zone.bytes + info.cache.bytes - info.cache.free_bytes;
  }

  // Returns the seconds for each. So many tenths of the reads go to the first tenth of the file.
  double Read(uint64_t count, uint64_t hot_tenths) {
    std::array<uint64_t, 100> batch{};
    double seconds = 0;
    uint64_t done = 0;
    for (; done < count; done += batch.size()) {
      for (size_t i = 0; i < batch.size(); i++)
        batch[i] = (i % 10 < hot_tenths ? hot_ : all_).Next();
      seconds += SecondsOf([&] {
        for (const uint64_t offset : batch) place_.Read(fd_, page_, offset);
      });
      if (limit_) limit_->AfterReading(batch);
    }
    return seconds / static_cast<double>(done);
  }

 private:
  static TargetSpec WithCache(TargetSpec target, uint64_t bytes) {
    target.mount_options +=
        fmt::format("{}cache={}", target.mount_options.empty() ? "" : ",", bytes);
    return target;
  }
  uint64_t bytes() const { return 4 * memory_bytes_; }

  const uint64_t memory_bytes_;
  const Workspace place_;
  const int fd_;
  const Buffer page_{kPageBytes};
  RandomOffsets all_{bytes(), kPageBytes};
  RandomOffsets hot_{bytes() / 10, kPageBytes, 1};
  std::optional<PageCacheLimit> limit_;
};

}  // namespace

std::vector<Case> PrepareUncached(const Settings& settings) {
  std::vector<std::vector<Case>> by_target;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind == TargetSpec::Kind::kLimit || IsInRamAndSkipped(target)) continue;
    const auto file =
        std::make_shared<ColdFile>(target, 16 * kMiB, (settings.quick ? 1 : 112) * kMiB);
    const uint64_t reads = file->memory_pages() / (settings.quick ? 16 : 2);
    std::vector<Case>& cases = by_target.emplace_back();
    for (const auto& [workload, hot_tenths] :
         {std::pair("read-uniform", 0), std::pair("read-skewed", 9)}) {
      const auto run = [file, reads, tenths = hot_tenths](benchmark::State& state) {
        // The cache first comes to hold what this pattern leaves there.
        file->Read(3 * reads, tenths);
        while (state.KeepRunning()) state.SetIterationTime(file->Read(reads, tenths));
        state.counters["host_memory_mib"] = static_cast<double>(file->HeldBytes()) / kMiB;
      };
      cases.push_back({.name = {workload, target.name},
                       .run = run,
                       .peer = OnFirstDirectory(settings, workload),
                       .bytes_per_operation = kPageBytes,
                       .durability = file->durability(),
                       .once = true});
    }
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
