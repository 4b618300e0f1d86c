// The patterns that read and write files, a page at a time.
#include <algorithm>

#include "tools/bench/scaling/pattern.h"

namespace mssdfs::bench {
namespace {

struct Area {
  std::shared_ptr<LargeFile> file;
  uint64_t begin;
  uint64_t bytes;
};

Area PartOf(const std::shared_ptr<LargeFile>& file, const Worker& worker) {
  const uint64_t bytes = file->bytes() / worker.workers() / kPage * kPage;
  return {file, worker.number() * bytes, bytes};
}

Area OwnFile(const Job& job, Syncing syncing = Syncing::kNever) {
  if (job.workspace == nullptr)
    return {job.bare_memory, job.worker.number() * job.file_bytes, job.file_bytes};
  return {LargeFile::MakeIn(job.workspace, job.own_directory, job.file_bytes, syncing), 0,
          job.file_bytes};
}

// Writers that have met on a file stay on their range locks, so a lone worker has one of its own.
Area SharedFile(const Job& job) {
  if (job.worker.workers() == 1) return OwnFile(job);
  return {job.shared_file, 0, job.shared_file->bytes()};
}

Area PartOfSharedFile(const Job& job) {
  return job.worker.workers() == 1 ? OwnFile(job) : PartOf(job.shared_file, job.worker);
}

enum class Access { kRead, kWrite };

void AtRandom(const Job& job, const Area& area, Access access) {
  const Buffer buffer(kPage);
  const auto work = [&] {
    LargeFile& file = *area.file;
    RandomOffsets offsets(area.bytes, kPage, job.worker.number());
    for (uint64_t i = 0; i < job.count; i++) {
      const uint64_t offset = area.begin + offsets.Next();
      access == Access::kWrite ? file.Write(buffer, offset) : file.Read(buffer, offset);
    }
    return job.count;
  };
  job.worker.Measure({.work = work});
}

// It also pays for emptying the file.
void Append(const Job& job) {
  const Area area = OwnFile(job);
  const Buffer buffer(kPage);
  const auto work = [&] {
    for (uint64_t i = 0, end = area.bytes; i < job.count; i++, end += kPage) {
      if (end == area.bytes) {
        area.file->Truncate();
        end = 0;
      }
      area.file->Write(buffer, area.begin + end);
    }
    return job.count;
  };
  job.worker.Measure({.work = work});
}

void Truncate(const Job& job) {
  const Workspace& workspace = *job.workspace;
  const uint64_t pages = std::min(job.count, job.file_bytes / kPage);
  const Buffer buffer(kPage);
  const int fd = workspace.Create(job.own_directory, "file");
  const auto fill = [&] {
    for (uint64_t page = 0; page < pages; page++) workspace.Write(fd, buffer, page * kPage);
  };
  const auto work = [&] {
    for (uint64_t left = pages; left > 0; left--) workspace.Truncate(fd, (left - 1) * kPage);
    return pages;
  };
  job.worker.Measure({.before = fill, .work = work});
  workspace.Close(fd);
  workspace.Remove(job.own_directory, "file");
}

void WriteAndSync(const Job& job) {
  Job one_page = job;
  one_page.file_bytes = kPage;
  AtRandom(job, OwnFile(one_page, Syncing::kEachWrite), Access::kWrite);
}

}  // namespace

std::span<const Pattern> DataPatterns() {
  using enum Access;
  static constexpr Pattern kPatterns[] = {
      {"read-private", "DRBL", Pattern::kOwnFile,
       [](const Job& job) { AtRandom(job, OwnFile(job), kRead); }, kPage},
      {"read-shared", "DRBM", Pattern::kSharedFile,
       [](const Job& job) { AtRandom(job, SharedFile(job), kRead); }, kPage},
      {"read-one-page", "DRBH", Pattern::kSharedFile,
       [](const Job& job) {
         AtRandom(job, {job.shared_file, 0, kPage}, kRead);
       },
       kPage},
      {"write-private", "DWOL", Pattern::kOwnFile,
       [](const Job& job) { AtRandom(job, OwnFile(job), kWrite); }, kPage},
      {"write-separate", "DWOM", Pattern::kSharedFile,
       [](const Job& job) { AtRandom(job, PartOfSharedFile(job), kWrite); }, kPage},
      {"write-shared", "", Pattern::kSharedFile,
       [](const Job& job) { AtRandom(job, SharedFile(job), kWrite); }, kPage},
      {"append-private", "DWAL", Pattern::kOwnFile, Append, kPage},
      {"truncate-private", "DWTL", Pattern::kFileSystem, Truncate},
      {"sync-private", "DWSL", Pattern::kFileSystem, WriteAndSync, kPage},
  };
  return kPatterns;
}

}  // namespace mssdfs::bench
