// Finding the persistence domain, in trees laid out as sysfs is, and what follows from it.
#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <numeric>

#include "tests/support/scratch.h"
#include "ulibfs/device/device.h"
#include "ulibfs/device/memory/local_memory_zone.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;
using enum PersistenceDomain;

class Domain : public testing::Test {
 protected:
  fs::path At(const std::string& directory) {
    fs::create_directories(fs::path(sysfs_.path()) / directory);
    return fs::path(sysfs_.path()) / directory;
  }
  void Set(const std::string& directory, const char* attribute, const std::string& value) {
    std::ofstream(At(directory) / attribute) << value << '\n';
  }
  // Returns the directory of its disk.
  fs::path AddRegion(const std::string& name, const std::string& domain) {
    Set(name, "devtype", "nd_pmem");
    Set(name, "persistence_domain", domain);
    Set(name + "/pfn0.0", "devtype", "nd_pfn");
    At(name + "/pfn0.0/block/pmem0/slaves");
    return At(name + "/pfn0.0/block/pmem0");
  }

 private:
  const ScratchDirectory sysfs_;
};

TEST_F(Domain, IsThatOfTheRegionAboveADiskAPartitionOrANode) {
  EXPECT_EQ(DomainOfDevice(AddRegion("region0", "cpu_cache")), kCpuCache);
  EXPECT_EQ(DomainOfDevice(At("region0/pfn0.0/block/pmem0/pmem0p1")), kCpuCache);
  EXPECT_EQ(DomainOfDevice(AddRegion("region1", "memory_controller")), kMemoryController);
  EXPECT_EQ(DomainOfDevice(At("region1/dax1.1/dax1.0")), kMemoryController);
}

TEST_F(Domain, IsUnknownUnlessThePlatformNamesOne) {
  EXPECT_EQ(DomainOfDevice(AddRegion("region0", "")), kUnknown);
  EXPECT_EQ(DomainOfDevice(AddRegion("region1", "a_later_kind")), kUnknown);
  EXPECT_EQ(DomainOfDevice(At("some/other/device")), kUnknown);
  EXPECT_EQ(DomainOfDevice(At("bus") / "missing"), kUnknown);
  EXPECT_EQ(DomainOfDevice(""), kUnknown);
}

TEST_F(Domain, RamIsVolatileWhateverThePlatformSavesOfPersistentMemory) {
  const fs::path disk = AddRegion("region0", "cpu_cache");
  Set("region0", "devtype", "nd_volatile");
  EXPECT_EQ(DomainOfDevice(disk), kVolatile);
  Set("decoder0.0/region1/dax_region1", "devtype", "cxl_dax_region");
  EXPECT_EQ(DomainOfDevice(At("decoder0.0/region1/dax_region1/dax1.0")), kVolatile);
  Set("hmem.2", "modalias", "platform:hmem");
  EXPECT_EQ(DomainOfDevice(At("hmem.2/dax2.0")), kVolatile);
}

TEST_F(Domain, OfAStripeIsTheWeakestOfItsParts) {
  fs::create_symlink(AddRegion("region0", "cpu_cache"), At("dm-0/slaves") / "pmem0");
  EXPECT_EQ(DomainOfDevice(At("dm-0")), kCpuCache);
  fs::create_symlink(AddRegion("region1", "memory_controller"), At("dm-0/slaves") / "pmem1");
  EXPECT_EQ(DomainOfDevice(At("dm-0")), kMemoryController);
  fs::create_symlink(AddRegion("region2", ""), At("dm-0/slaves") / "pmem2");
  EXPECT_EQ(DomainOfDevice(At("dm-0")), kUnknown);
}

struct Counter final : Recorder {
  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override { stores++; }
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override { flushes++; }
  void Fenced(Site /*site*/) override { fences++; }

  int stores = 0;
  int flushes = 0;
  int fences = 0;
};

Device DaxDevice(PersistenceDomain domain, Recorder* recorder, std::span<std::byte> zone) {
  Device device;
  device.memory = std::make_unique<LocalMemoryZone>(zone, Durability::kCacheline, recorder);
  device.SetDomain(domain);
  return device;
}

TEST_F(Domain, OnlyPersistentCachesSpareTheFlushesAndOnlyRamLosesTheClass) {
  for (const PersistenceDomain domain : {kVolatile, kUnknown, kMemoryController, kCpuCache}) {
    SCOPED_TRACE(DomainName(domain));
    std::array<std::byte, 64> zone{};
    Counter counter;
    const Device device = DaxDevice(domain, &counter, zone);
    Persistence& persistence = device.memory->persistence();
    persistence.Copy(zone.data(), "copy", 4, Site::kDataFlush);
    persistence.Zero(zone.data(), 4, Site::kDataFlush);
    persistence.Flush(zone.data(), 4, Site::kDataFlush);
    persistence.Fence(Site::kDataFence);
    EXPECT_EQ(counter.stores, 2);
    EXPECT_EQ(counter.flushes, domain == kCpuCache ? 0 : 3);
    EXPECT_EQ(counter.fences, 1);
    EXPECT_EQ(device.DurabilityClass(),
              domain == kVolatile ? Durability::kEmulated : Durability::kCacheline);
  }
}

TEST_F(Domain, WithoutFlushesShortAndLongRunsAreStillStored) {
  alignas(64) std::array<uint8_t, 16384> zone{};
  std::array<uint8_t, 16384> source{};
  std::iota(source.begin(), source.end(), 1);
  const Device device = DaxDevice(kCpuCache, nullptr, std::as_writable_bytes(std::span(zone)));
  Persistence& persistence = device.memory->persistence();
  EXPECT_FALSE(persistence.fences_all_threads());
  for (const auto& [offset, bytes] : {std::pair(3, 5), {64, 64}, {64, 8192}, {7, 9000}}) {
    std::array<uint8_t, 16384> expected{};
    std::copy_n(source.begin(), bytes, expected.begin() + offset);
    persistence.Copy(&zone[offset], source.data(), bytes, Site::kDataFlush);
    EXPECT_EQ(zone, expected);
    persistence.Zero(&zone[offset], bytes, Site::kDataFlush);
    persistence.Fence(Site::kDataFence);
    EXPECT_EQ(zone, decltype(zone){});
  }
  EXPECT_TRUE(persistence.Health().ok());
}

}  // namespace
}  // namespace mssdfs
