#include "tools/sim/sim_drives.h"

#include <stdexcept>

#include "emu/firmware/sim_device.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs {
namespace {

template <typename T>
T Require(Result<T> result) {
  if (result.ok()) return result.Take();
  throw std::runtime_error(fmt::format("the modelled device: {}", Describe(result.error())));
}

const SimDrives* clock_source = nullptr;

int ReadModelledClock(clockid_t /*clock*/, timespec* time) {
  // As coarse as the clock of Debian's kernels.
  constexpr uint64_t kTick = 4'000'000;
  *time = ToTimespec(static_cast<int64_t>(AlignDown(clock_source->now(), kTick) + kTick));
  return 0;
}

}  // namespace

ulibfs_volume* SimDrives::MountNew(const std::string& options, uint64_t memory_zone_bytes,
                                   uint32_t mode) {
  const MountOptions parsed = Require(MountOptions::Parse(options));
  firmware::Profile profile = profile_;
  if (memory_zone_bytes != 0) profile.memory_zone = AlignUp(memory_zone_bytes, kHugePageBytes);
  Require(profile.Check());
  const auto ssd = std::make_shared<firmware::Ssd>(profile);
  drives_.push_back(ssd);
  Device device = Require(firmware::ConnectAndFormat(ssd, static_cast<Mode>(mode)));
  return Require(Engine::Open(std::move(device), parsed)).release();
}

firmware::Usage SimDrives::DrainedUsage() const {
  firmware::Usage sum;
  for (const auto& drive : drives_) {
    if (const auto ssd = drive.lock()) sum += ssd->DrainedUsage();
  }
  return sum;
}

firmware::Time SimDrives::now() const {
  const auto ssd = drives_.empty() ? nullptr : drives_.back().lock();
  return ssd == nullptr ? 0 : ssd->firmware.usage().now;
}

ModelledFileClock::ModelledFileClock(const SimDrives& drives) {
  clock_source = &drives;
  read_file_clock = ReadModelledClock;
}

ModelledFileClock::~ModelledFileClock() { read_file_clock = clock_gettime; }

}  // namespace mssdfs
