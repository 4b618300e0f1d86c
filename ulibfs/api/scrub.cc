// The C API: scrubbing.
#include "ulibfs/api/scrub.h"

#include <algorithm>
#include <chrono>
#include <map>
#include <thread>
#include <tuple>
#include <vector>

#include "ulibfs/api/call.h"
#include "ulibfs/api/mount.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/volume/directory_stream.h"

namespace mssdfs {
namespace {

// In order, with neighbours joined, and one entry for each inode of a damaged page of them.
std::vector<ScrubFinding> Joined(const std::vector<ScrubFinding>& found) {
  std::vector<ScrubFinding> all;
  for (const ScrubFinding& damage : found) {
    for (uint32_t i = 0; i < (damage.kind == ScrubFinding::kInodes ? kSlotsPerPage : 1); i++)
      all.push_back({damage.kind, damage.inode + i, damage.offset, damage.length});
    // Nothing says which of them are in use, but for the names that lead there.
    if (damage.kind == ScrubFinding::kInodes) all.push_back({ScrubFinding::kMetadata, 0});
  }
  std::ranges::sort(all, {}, [](const ScrubFinding& each) {
    return std::tuple(each.inode, each.length != 0, each.offset, each.kind);
  });
  std::vector<ScrubFinding> joined;
  for (const ScrubFinding& next : all) {
    ScrubFinding* const last = joined.empty() ? nullptr : &joined.back();
    if (last != nullptr && last->inode == next.inode && (last->length != 0) == (next.length != 0) &&
        next.offset <= last->offset + last->length) {
      last->length = std::max(last->length, next.offset + next.length - last->offset);
    } else {
      joined.push_back(next);
    }
  }
  return joined;
}

// Gives a path to as many of these inodes as the caller can find, in one walk.
void FindPaths(Volume& volume, std::map<uint64_t, std::string>& paths) {
  if (const auto root = paths.find(Raw(InodeNumber::kRoot)); root != paths.end())
    root->second += '/';
  for (std::vector<std::string> waiting{"/"}; !waiting.empty();) {
    const std::string directory = std::move(waiting.back());
    waiting.pop_back();
    const Result<int> fd = volume.Call(
        request::Open{Target::Path(directory.c_str()), O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0});
    if (!fd.ok()) continue;
    DirectoryStream stream(*fd);
    while (const dirent* next = *stream.Next(volume)) {
      const dirent& entry = *next;
      const std::string_view name = entry.d_name;
      if (name == "." || name == "..") continue;
      if (entry.d_type == DT_DIR) waiting.push_back(directory + entry.d_name + "/");
      if (const auto found = paths.find(entry.d_ino); found != paths.end() && found->second.empty())
        found->second = directory + entry.d_name;
    }
    Ignore(volume.Call(request::Close{*fd}));
  }
}

void TellOfDamage(Volume& volume, const std::vector<ScrubFinding>& found,
                  const ulibfs_scrub_options& options) {
  const std::vector<ScrubFinding> all = Joined(found);
  std::map<uint64_t, std::string> paths;
  for (const ScrubFinding& damage : all) paths[damage.inode];
  FindPaths(volume, paths);
  for (const ScrubFinding& damage : all) {
    const std::string& path = paths[damage.inode];
    if (path.empty() && damage.kind == ScrubFinding::kInodes) continue;
    const ulibfs_damage told{path.empty() ? nullptr : path.c_str(), damage.inode, damage.offset,
                             damage.length};
    options.damaged(options.context, &told);
  }
}

Result<int> ScrubVolume(Volume& volume, const ulibfs_scrub_options& options,
                        ulibfs_scrub_totals& totals) {
  if (std::ranges::any_of(options.spare, std::identity()))
    return Error{EINVAL, "an option is set that this version does not know"};
  const auto start = std::chrono::steady_clock::now();
  totals = {};
  std::vector<ScrubFinding> found;
  std::vector<ScrubFinding> room(kMostDamagePerStep);
  for (ScrubStep step{}; step.next.pass != ScrubPlace::kFinished;) {
    const uint64_t bytes = TRY(volume.Call(
        request::Scrub{step.next, &step, {room.data(), room.size() * sizeof(ScrubFinding)}}));
    found.insert(found.end(), room.data(), room.data() + bytes / sizeof(ScrubFinding));
    totals.checked_bytes += step.checked_bytes;
    totals.repaired += step.repaired;
    totals.unprotected_bytes += step.unprotected_bytes;
    if (options.progress != nullptr) options.progress(options.context, totals.checked_bytes);
    if (options.bytes_per_second == 0) continue;
    const double seconds =
        static_cast<double>(totals.checked_bytes) / static_cast<double>(options.bytes_per_second);
    std::this_thread::sleep_until(start + std::chrono::duration<double>(seconds));
  }
  if (found.empty()) return totals.repaired == 0 ? ULIBFS_FSCK_CLEAN : ULIBFS_FSCK_REPAIRED;
  if (options.damaged != nullptr) TellOfDamage(volume, found, options);
  return ULIBFS_FSCK_PROBLEMS_LEFT;
}

}  // namespace

Result<bool> UpgradeAndProtect(const char* volume, ZoneSizes sizes) {
  if (!TRY(UpgradeVolume(volume, sizes))) return false;
  const auto failure = [](Error error) {
    return ErrorOf(
        error.code,
        "the volume is upgraded, but its data has yet to get checksums from `mssdfs scrub`: {}",
        Describe(error));
  };
  const Result<ulibfs_volume*> opened = MountAny(volume, nullptr);
  if (!opened.ok()) return failure(opened.error());
  const std::unique_ptr<Volume> mounted(static_cast<Volume*>(*opened));
  ulibfs_scrub_totals totals{};
  const Result<int> scrubbed = ScrubVolume(*mounted, {}, totals);
  // The unmount may overwrite the error's text.
  const std::string why = scrubbed.ok() ? "" : Describe(scrubbed.error());
  Ignore(mounted->Call(request::Unmount{}));
  if (!scrubbed.ok()) return failure({scrubbed.code(), why.c_str()});
  return totals.unprotected_bytes == 0
             ? Result<bool>(true)
             : failure({ENOSPC, "there is no room for them all: delete some files first"});
}

}  // namespace mssdfs

int ulibfs_scrub(ulibfs_volume* volume, const ulibfs_scrub_options* options,
                 ulibfs_scrub_totals* totals) {
  return mssdfs::WithVolume(volume, {"scrub"}, [&](mssdfs::Volume& mounted) {
    ulibfs_scrub_totals unwanted{};
    return mssdfs::ScrubVolume(mounted, options != nullptr ? *options : ulibfs_scrub_options{},
                               totals != nullptr ? *totals : unwanted);
  });
}
