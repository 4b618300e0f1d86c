// What it costs to make an overwrite all or nothing.
#include "tools/bench/fixtures/file_work.h"

namespace mssdfs::bench {

std::vector<Case> PrepareStrict(const Settings& settings) {
  const uint64_t file_bytes = std::max(LargeFile::UsualBytes(settings), 32 * kMiB);
  std::vector<std::vector<Case>> by_file;
  for (const TargetSpec& target : settings.targets) {
    for (const bool strict : {false, true}) {
      if (strict && target.kind != TargetSpec::Kind::kMssdfs) continue;
      Workspace::Sizing sizing = Workspace::Sizing::InMemory(target, file_bytes);
      sizing.mode = strict ? ULIBFS_MODE_STRICT : ULIBFS_MODE_SYNC;
      sizing.any_volume = false;
      const auto file = std::make_shared<WorkedFile>(
          LargeFile::Make(MakeWorkspace(target, sizing), file_bytes, Syncing::kEachWrite));
      std::vector<Case>& cases = by_file.emplace_back();
      for (const uint64_t bytes : {4 * kKiB, 2 * kMiB, 16 * kMiB}) {
        const std::string plain = "overwrite-" + ShortSize(bytes);
        cases.push_back({{strict ? "strict-" + plain : plain, target.name},
                         file->RandomWrites(bytes),
                         {plain, strict ? target.name : PeerTarget(settings, target)},
                         bytes,
                         file->durability()});
      }
    }
  }
  return ByWorkload(by_file);
}

}  // namespace mssdfs::bench
