#include "tests/faults/damage/data_loss.h"

#include <algorithm>
#include <cstring>

#include "tests/faults/damage/samples.h"
#include "ulibfs/check/repair/repair.h"
#include "ulibfs/format/logs.h"

namespace mssdfs {
namespace {

// A file may be far larger than its data, so holes are skipped, and pages of zeros left out.
std::string DescribeData(const Mounted& volume, const std::string& path) {
  const int fd = volume.Open(path, O_RDONLY);
  std::string description;
  std::string buffer(kBlockBytes, '\0');
  for (int64_t at = 0; (at = ulibfs_lseek(volume, fd, at, SEEK_DATA)) >= 0; at += kBlockBytes) {
    const size_t count = Must(ulibfs_pread(volume, fd, buffer.data(), buffer.size(), at));
    for (size_t within = 0; within < count; within += kPageBytes) {
      const auto page = std::string_view(buffer.data(), count).substr(within, kPageBytes);
      if (page.find_first_not_of('\0') == std::string_view::npos) continue;
      description += fmt::format("{}:{} ", at + within, std::hash<std::string_view>()(page));
    }
  }
  Must(ulibfs_close(volume, fd));
  return description;
}

std::string DescribeXattrs(const Mounted& volume, const std::string& path) {
  std::string description;
  std::array<char, 512> value{};
  for (const char* name : {"user.short", "user.long"}) {
    const ssize_t bytes = ulibfs_lgetxattr(volume, path.c_str(), name, value.data(), value.size());
    if (bytes >= 0) description.append(name).append(value.data(), bytes);
  }
  return description;
}

}  // namespace

Result<Repaired> RepairImage(const Image& image) {
  Device device = image.MakeDevice();
  const Repair repair = TRY(Repair::Plan(device, Repair::Undoing::kNo));
  if (repair.outcome().problems.empty()) return Repaired{};
  Must(repair.Apply(device));
  return Repaired{true, !repair.objection().empty(), repair.outcome().losses};
}

Original::Original(FrozenImage frozen)
    : image(std::move(frozen)), targets(image.Thaw()), sound_(image.Thaw()) {
  const Image recovered = image.Thaw();
  ReadFiles(Mounted(recovered.MakeDevice()), "", written_);
}

void Original::ReadFiles(const Mounted& volume, const std::string& directory, Files& files) {
  for (const std::string& path : volume.List(directory)) {
    struct stat status = {};
    Must(ulibfs_lstat(volume, path.c_str(), &status));
    std::string description = DescribeXattrs(volume, path);
    // A corruption may take away the permission to read.
    if (S_ISDIR(status.st_mode) || S_ISREG(status.st_mode)) {
      ulibfs_chmod(volume, path.c_str(), 0700);
    }
    if (S_ISDIR(status.st_mode)) {
      ReadFiles(volume, path, files);
    } else {
      description += std::to_string(status.st_size);
    }
    if (S_ISREG(status.st_mode)) description += DescribeData(volume, path);
    if (S_ISLNK(status.st_mode)) {
      std::array<char, PATH_MAX> target{};
      description.append(target.data(),
                         Must(ulibfs_readlink(volume, path.c_str(), target.data(), target.size())));
    }
    files[path] = {static_cast<InodeNumber>(status.st_ino), status.st_mode,
                   std::hash<std::string>()(description)};
  }
}

Hits Original::FindHits(const Image& corrupted) const {
  const auto differs = [&](uint64_t offset, uint64_t bytes) {
    return std::memcmp(corrupted.data() + offset, sound_.data() + offset, bytes) != 0;
  };
  Hits hits;
  for (const auto& [line, owner] : targets.owners) {
    if (differs(line, kLineBytes)) hits.inodes.insert(owner);
  }
  // A lane's replay needs the inode table's header to find its file.
  for (const auto kind : {Targets::kTableHeader, Targets::kTableLog, Targets::kHeaders,
                          Targets::kJournal, Targets::kOverwriteLog}) {
    for (const uint64_t line : targets.lines[kind]) hits.logs |= differs(line, kLineBytes);
  }
  for (const uint64_t entry : targets.lane_entries) hits.logs |= differs(entry, sizeof(entry));
  return hits;
}

LossCount Original::Compare(const Mounted& repaired, const std::vector<Loss>& losses,
                            const Hits& hits) const {
  LossCount lost;
  if (hits.everything) return lost;
  std::set<InodeNumber> excused = hits.inodes;
  for (const Loss& loss : losses) excused.insert(loss.inode);
  for (const char* path : kBusyPaths) {
    if (hits.logs && written_.contains(path)) excused.insert(written_.at(path).inode);
  }
  // What is in a directory that has moved goes with it.
  const auto has_excused_ancestor = [&](std::string path) {
    while (!path.empty()) {
      path.resize(path.rfind('/'));
      if (excused.contains(path.empty() ? InodeNumber::kRoot : written_.at(path).inode))
        return true;
    }
    return false;
  };
  Files found;
  ReadFiles(repaired, "", found);
  std::map<InodeNumber, const File*> by_inode;
  for (const auto& [path, file] : found) by_inode[file.inode] = &file;

  std::set<InodeNumber> counted;
  for (const auto& [path, file] : written_) {
    const File* now = by_inode[file.inode];
    const bool whole =
        now != nullptr && now->digest == file.digest && (now->mode ^ file.mode) >> 12 == 0;
    const bool in_place = found.contains(path) && found[path].inode == file.inode;
    if (!S_ISDIR(file.mode) && counted.insert(file.inode).second) {
      lost.files += whole ? 0 : 1;
      lost.renamed += whole && !in_place ? 1 : 0;
    }
    if (excused.contains(file.inode) || !lost.unlisted.empty()) continue;
    if (!whole) {
      lost.unlisted = path + (now == nullptr ? " is gone" : " differs");
    } else if (!in_place && !has_excused_ancestor(path)) {
      lost.unlisted = path + " has another name";
    }
  }
  return lost;
}

}  // namespace mssdfs
