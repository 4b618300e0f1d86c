// ctFS's six ways to use a large file, and small appends that are synced.
#include "tools/bench/fixtures/file_work.h"

namespace mssdfs::bench {

std::vector<Case> PrepareIo(const Settings& settings) {
  constexpr uint64_t kPage = 4 * kKiB;
  constexpr uint64_t kRecord = 128;
  const uint64_t bytes = LargeFile::UsualBytes(settings);
  const uint64_t piece = bytes / 4;
  std::vector<std::vector<Case>> by_target;
  std::vector<Case> ordered;
  for (const TargetSpec& target : settings.targets) {
    const auto workspace =
        MakeWorkspace(target, Workspace::Sizing::InMemory(target, bytes + bytes / 8));
    const auto file = std::make_shared<WorkedFile>(LargeFile::Make(workspace, bytes));
    const auto log =
        std::make_shared<WorkedFile>(LargeFile::Make(workspace, bytes / 8, Syncing::kEachWrite));
    std::vector<Case>& cases = by_target.emplace_back();
    const auto add = [&](const char* workload, uint64_t each, Run run) {
      cases.push_back({{workload, target.name},
                       std::move(run),
                       {workload, PeerTarget(settings, target)},
                       each,
                       file->durability()});
    };
    add("read-4K", kPage, file->RandomReads(kPage));
    add("append-4K", kPage, file->Appends(kPage));
    add("write-4K", kPage, file->RandomWrites(kPage));
    add("append-128-sync", kRecord, log->Appends(kRecord));
    add("read-in-order", piece, file->ReadsInOrder(piece));
    add("write-in-order", piece, file->WritesInOrder(piece));
    add("write-to-empty", piece, file->Appends(piece));
    if (workspace != nullptr) continue;

    const auto locked =
        std::make_shared<WorkedFile>(LargeFile::MakeBareLocked(bytes, /*with_size=*/false));
    ordered.push_back({{"write-4K", "limit+lock"},
                       locked->RandomWrites(kPage),
                       {"write-4K", target.name},
                       kPage});
    for (const auto& [workload, each] :
         {std::pair{"append-4K", kPage}, {"append-128-sync", kRecord}}) {
      const uint64_t size = each == kPage ? bytes : bytes / 8;
      for (const auto& [name, made] :
           {std::pair("limit+size", LargeFile::MakeBareLog(size)),
            std::pair("limit+lock", LargeFile::MakeBareLocked(size, /*with_size=*/true))}) {
        ordered.push_back({{workload, name},
                           std::make_shared<WorkedFile>(made)->Appends(each),
                           {workload, target.name},
                           each});
      }
    }
  }
  std::vector<Case> cases = ByWorkload(by_target);
  cases.insert(cases.end(), ordered.begin(), ordered.end());
  return cases;
}

}  // namespace mssdfs::bench
