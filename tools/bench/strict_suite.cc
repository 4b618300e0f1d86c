// What it costs to make an overwrite all or nothing.
#include "tools/bench/large_file.h"
#include "tools/sizes.h"

namespace mssdfs::bench {
namespace {

auto Overwrites(const std::shared_ptr<LargeFile>& file, uint64_t bytes) {
  return [file, bytes, offsets = RandomOffsets(*file, bytes)](benchmark::State& state) mutable {
    const Buffer buffer(bytes);
    while (state.KeepRunning()) file->Write(buffer, offsets.Next());
  };
}

}  // namespace

std::vector<Case> PrepareStrict(const Settings& settings) {
  struct Subject {
    std::string target;
    bool strict;
    std::shared_ptr<LargeFile> file;
  };
  std::vector<Case> cases;
  std::vector<Subject> subjects;
  for (const TargetSpec& target : settings.targets) {
    subjects.push_back({target.name, false, LargeFile::Make(settings, target)});
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    subjects.push_back({target.name, true, LargeFile::Make(settings, target, ULIBFS_MODE_STRICT)});
  }
  for (const auto& [plain, bytes] : {std::pair<std::string, uint64_t>{"overwrite-4K", 4 * kKiB},
                                     {"overwrite-2M", 2 * kMiB},
                                     {"overwrite-16M", 16 * kMiB}}) {
    for (const Subject& subject : subjects) {
      cases.push_back({{subject.strict ? "strict-" + plain : plain, subject.target},
                       Overwrites(subject.file, bytes),
                       {plain, subject.strict ? subject.target : PeerTarget(settings)},
                       bytes,
                       subject.file->durability()});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
