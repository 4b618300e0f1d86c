#include "ulibfs/check/check.h"

#include <sys/mman.h>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/data/files.h"
#include "ulibfs/device/local_memory_zone.h"
#include "ulibfs/space/pairing.h"

namespace mssdfs {
namespace {

// Reads a block zone, and lets writes go nowhere.
class UnwrittenBlockZone final : public BlockZone {
 public:
  explicit UnwrittenBlockZone(BlockZone& zone) : zone_(zone) {}

  uint64_t bytes() const override { return zone_.bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    return zone_.Read(requests, meanwhile);
  }
  Status Write(std::span<const BlockRequest> /*requests*/, FunctionRef<void()> meanwhile) override {
    meanwhile();
    return {};
  }
  Status Flush(Site /*site*/) override { return {}; }

 private:
  BlockZone& zone_;
};

struct Locks {
  Storage::Shared storage;
  InodeLocks inodes;
};

Status SettleAlone(Storage& storage, InodeLocks& locks) {
  // Settling moves no data, so these are never touched.
  static HostCache::Shared no_cache;
  static PathCosts costs;
  static FlashVersions versions;
  static AllRangeLocks ranges;
  HostCache cache(no_cache, {});
  Prefetcher prefetcher(storage.block, cache);
  NothingOpen nothing;
  const DataContext context{storage,  cache,   prefetcher,     costs,
                            versions, nothing, kAdaptiveSplit, false};
  return Files(context, locks, ranges).SettleAll(true);
}

Status MendStorage(Storage& storage, Locks& locks, Findings& findings) {
  Survey survey(storage, findings);
  TRY(MendLogs(survey));
  TRY(SurveyInodes(survey));
  TRY(MendFileData(survey));
  TRY(MendXattrs(survey));
  TRY(ReleaseStrayMemory(survey));
  TRY(MendPartitionTree(survey));
  TRY(MendAllocators(survey));
  TRY(MendTree(survey));
  TRY(SettleAlone(storage, locks.inodes));
  return storage.memory.persistence().Health();
}

// A private view costs only the pages that mending writes. DAX devices allow none, and are copied.
Result<Mapping> CopyMemoryZone(const Device& device) {
  const std::span<const std::byte> media = device.memory->media();
  const ZoneFile::Kind kind = device.memory_file.kind();
  if (kind == ZoneFile::Kind::kImage || kind == ZoneFile::Kind::kBlockDevice) {
    return Mapping::OfFile(device.memory_file.fd(),
                           kind == ZoneFile::Kind::kImage ? kMemoryImageOffset : 0, media.size(),
                           PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE);
  }
  const uint64_t ram = sysconf(_SC_PHYS_PAGES) * kPageBytes;
  if (media.size() > ram / 4 * 3) {
    return ErrorOf(ENOMEM,
                   "checking a DAX device takes a copy of its {} in RAM, and this machine has {}: "
                   "check the images, or the namespace as a block device",
                   SizeText(media.size()), SizeText(ram));
  }
  Mapping copy = TRY(Mapping::OfZeros(media.size()));
  std::memcpy(copy.data(), media.data(), media.size());
  return copy;
}

Result<Problems> Check(const Device& device) {
  const Mapping copy = TRY(CopyMemoryZone(device));
  return CheckCopy({copy.data(), copy.bytes()}, *device.block);
}

}  // namespace

Result<Problems> MendDevice(Device& device) {
  Findings findings(*device.memory);
  const Superblock superblock = TRY(MendZones(device, findings));
  const auto locks = std::make_unique<Locks>();
  locks->storage.Initialize();
  for (InodeLock& lock : locks->inodes) lock.mutex.Initialize();
  Storage storage(device, superblock, locks->storage);
  const Status mended = MendStorage(storage, *locks, findings);
  device.memory->ShareLock(nullptr);
  Problems problems = findings.Take();
  // It has been checked this far, so the rest is one more problem.
  if (!mended.ok()) problems.push_back(fmt::format("cannot go on: {}", Describe(mended.error())));
  return problems;
}

Result<Problems> CheckCopy(std::span<std::byte> zone, BlockZone& block) {
  Device copy;
  copy.memory = std::make_unique<LocalMemoryZone>(zone, Durability::kEmulated, nullptr);
  copy.block = std::make_unique<UnwrittenBlockZone>(block);
  return MendDevice(copy);
}

Result<FsckReport> Fsck(const std::string& volume, bool repair) {
  Device device = TRY(OpenDevice(
      volume, repair ? ZoneFile::Access::kExclusive : ZoneFile::Access::kExclusiveReadOnly));
  TRY(CheckPairingIfSound(device));
  // The trial on a copy also keeps repair away from what is no volume of ours.
  FsckReport report;
  report.found = report.left = TRY(Check(device));
  if (!repair || report.found.empty()) return report;
  if (const Result<Problems> mended = MendDevice(device); !mended.ok()) {
    report.found.push_back(fmt::format("not repaired: {}", Describe(mended.error())));
    return report;
  }
  report.left = TRY(Check(device));
  return report;
}

}  // namespace mssdfs
