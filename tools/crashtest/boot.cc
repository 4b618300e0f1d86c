#include "tools/crashtest/boot.h"

#include "tools/common/engine_internals.h"
#include "tools/crashtest/promise.h"
#include "tools/crashtest/violation.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/check/check.h"
#include "ulibfs/mkfs/mkfs.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs::crashtest {

Boot::Boot(Testbed& testbed, Trace& trace, Mode mode, uint64_t seed, int number)
    : testbed_(testbed),
      trace_(trace),
      mode_(mode),
      prng_(seed),
      now_((number + 1) * kNanosecondsPerSecond) {
  Testbed::SetTime(now_);
  testbed_.PowerOn();
  testbed_.RecordInto(&trace_);
}

Boot::~Boot() {
  Abandon();
  testbed_.RecordInto(nullptr);
}

void Boot::Tick() { Testbed::SetTime(++now_); }

void Boot::Record(Step step, FunctionRef<void()> body) {
  trace_.steps.push_back(std::move(step));
  body();
  trace_.events.push_back({Event::kReturn});
}

void Boot::Rehearse(FunctionRef<void()> body) {
  const Image::Mark mark = testbed_.image().mark();
  const int64_t start = now_;
  body();
  Abandon();
  testbed_.image().RollBack(mark);
  trace_ = {};
  Testbed::SetTime(now_ = start);
}

// The identity and the hash seed are fixed, so that two images differ only by what was done.
void Boot::Format(uint32_t split, uint8_t identity) {
  Superblock superblock =
      Require(NewSuperblock(kMemoryBytes, block_zone_bytes_, mode_, split), "mkfs");
  superblock.uuid.fill(identity);
  superblock.hash_seed = identity;
  Device device = testbed_.NewDevice();
  Require(FormatDevice(device, format_1_ ? WithoutFeatures(superblock) : superblock), "mkfs");
}

Status Boot::TryToMount(SharedMemory shared) {
  // A thread would make runs differ, so workloads ask for write-back, discards and seals
  // themselves.
  const MountOptions options{
      .cache_bytes = 0, .discard = discards_, .background = false, .seal_seconds = 0};
  Device device = std::exchange(direct_mappings_, false) ? testbed_.NewMappableDevice()
                                                         : testbed_.NewDevice(shared);
  volume_ = TRY(Engine::Open(std::move(device), options)).release();
  ulibfs_umask(volume_, 0);
  return {};
}

void Boot::Mount(SharedMemory shared) { Require(TryToMount(shared), "mount"); }

void Boot::Unmount() {
  if (ulibfs_unmount(std::exchange(volume_, nullptr)) != 0) {
    throw Violation("{}", ulibfs_last_error());
  }
}

void Boot::Abandon() { delete static_cast<Volume*>(std::exchange(volume_, nullptr)); }

void Boot::CheckAfterUnmount() {
  const PromisePtr promise = last_step().after;
  if (volume_ != nullptr) Record({"unmount", nullptr, nullptr}, [this] { Unmount(); });
  if (promise != nullptr) promise->Check(*this);
}

void Boot::RequireClean(const char* when) {
  // First, since a new device applies the records that are waiting.
  Device device = testbed_.NewDevice();
  const Image::Mark mark = testbed_.image().mark();
  testbed_.RecordInto(nullptr);
  const Result<Problems> problems = MendDevice(device);
  testbed_.RecordInto(&trace_);
  testbed_.image().RollBack(mark);
  if (!problems.ok()) throw Violation("fsck {} fails: {}", when, Describe(problems.error()));
  if (!problems->empty()) throw Violation("fsck {} finds: {}", when, problems->front());
}

void Boot::RequireSoundSeals() {
  const MemoryZone& memory = EngineInternals(volume_).storage.memory();
  const Seals* const seals = memory.seals();
  if (seals == nullptr) return;
  uint64_t sealed = 0;
  for (uint64_t page = 0; page < seals->pages(); page++) sealed += seals->ChecksumOf(page) ? 1 : 0;
  if (sealed != 0) {
    seals->ForEachPage(0, UINT64_MAX, [&](Seals::Page page, uint64_t /*first*/) {
      if (!seals->ChecksumOf(page.number)) return true;
      if (seals->Inspect(page) != Seals::Verdict::kSound)
        throw Violation("page {} of the memory zone differs from its seal", page.number);
      sealed--;
      return true;
    });
  }
  if (sealed != 0) throw Violation("{} free pages of the memory zone have seals", sealed);
  if (seals->header().mended_pages != 0)
    throw Violation("a page has been mended, though nothing was damaged");
}

uint64_t Boot::CountSettledInodes() {
  const Storage& storage = EngineInternals(volume_).storage;
  const auto complain = [](InodeNumber inode) -> Status {
    throw Violation("inode {} is left unsettled", Raw(inode));
  };
  Require(storage.inodes().ForEachUnsettled(complain), "reading a bitmap");
  ulibfs_volume_info info{};
  if (ulibfs_info(volume_, &info) != 0) throw Violation("{}", ulibfs_last_error());
  return info.inodes;
}

}  // namespace mssdfs::crashtest
