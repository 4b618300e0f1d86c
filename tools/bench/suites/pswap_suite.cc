// Exchanging two ranges through the page table, beside copying one of them.
#include <fmt/core.h>

#include "tools/bench/fixtures/large_file.h"
#include "tools/common/engine_internals.h"

namespace mssdfs::bench {
namespace {

void Require(Status status) {
  if (!status.ok()) throw Failure("pswap: " + std::generic_category().message(status.code()));
}

// Two files that are wholly in memory, so that exchanging their pages leaves the volume sound.
class FilePair {
 public:
  FilePair(std::shared_ptr<Workspace> workspace, uint64_t bytes)
      : workspace_(std::move(workspace)), mount_(workspace_->volume()) {
    const Buffer buffer(2 * kMiB);
    for (size_t side = 0; side < fds_.size(); side++) {
      fds_[side] = workspace_->Create(workspace_->root(), std::to_string(side).c_str());
      for (uint64_t at = 0; at < bytes; at += 2 * kMiB) workspace_->Write(fds_[side], buffer, at);
      const Result<InodeHot> hot = mount_.files.PeekHot(mount_.InodeOf(fds_[side]));
      if (!hot.ok() || hot->flash_pages != 0)
        throw Failure("pswap needs its files in the memory zone; leave the split adaptive");
      starts_[side] = hot->partition.start();
    }
  }

  void Pswap(uint64_t bytes) const {
    Require(memory().Pswap({{starts_[0], bytes}, starts_[1], {}}));
  }
  void SwapRange(uint64_t bytes) const {
    Checked(ulibfs_swap_range(workspace_->volume(), fds_[0], 0, fds_[1], 0, bytes));
  }
  // One way only, and as durable as a swap is.
  void Copy(uint64_t bytes) const {
    Require(
        memory().ForEachExtent(starts_[0], bytes, [&](uint64_t offset, MemoryZone::Extent from) {
          return memory().Write(starts_[1] + offset, from.data, from.bytes, Site::kDataFlush);
        }));
    memory().persistence().Fence(Site::kDataFence);
  }

 private:
  MemoryZone& memory() const { return mount_.storage.memory(); }

  const std::shared_ptr<Workspace> workspace_;
  EngineInternals mount_;
  std::array<int, 2> fds_{};
  std::array<VirtualAddress, 2> starts_{};
};

// Halves `bytes` until there is memory for two files of that size.
std::shared_ptr<Workspace> MakeRoomForPair(const TargetSpec& target, uint64_t& bytes) {
  for (;; bytes /= 2) {
    try {
      return MakeWorkspace(target, Workspace::Sizing::InMemory(target, 2 * bytes));
    } catch (const Failure& failure) {
      if (bytes <= 64 * kMiB) throw;
      fmt::print(stderr, "mssdfs bench: skipped pswap of {}: {}\n", FormatSize(bytes),
                 failure.what());
    }
  }
}

}  // namespace

std::vector<Case> PreparePswap(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  uint64_t largest = settings.quick ? 4 * kMiB : 4 * kGiB;
  const auto workspace = MakeRoomForPair({"mssdfs", TargetSpec::Kind::kMssdfs, ""}, largest);
  std::vector<Case> cases;
  for (const auto pair = std::make_shared<FilePair>(workspace, largest);
       const uint64_t bytes :
       {4 * kKiB, 64 * kKiB, kMiB, 2 * kMiB, 32 * kMiB, 512 * kMiB, kGiB, 4 * kGiB}) {
    if (bytes > largest) break;
    const std::string workload = "swap-" + ShortSize(bytes);
    const auto add = [&](const char* way, void (FilePair::*move)(uint64_t) const,
                         const char* peer) {
      const auto run = [=](benchmark::State& state) {
        while (state.KeepRunning()) (*pair.*move)(bytes);
      };
      cases.push_back({{workload, way}, run, {workload, peer}, 0, workspace->durability()});
    };
    add("pswap", &FilePair::Pswap, "");
    add("swap_range", &FilePair::SwapRange, "pswap");
    add("memcpy", &FilePair::Copy, "pswap");
  }
  return cases;
}

}  // namespace mssdfs::bench
