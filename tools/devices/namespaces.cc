#include "tools/devices/namespaces.h"

#include <daxctl/libdaxctl.h>
#include <fmt/core.h>
#include <ndctl/libndctl.h>

#include <algorithm>
#include <cstdlib>
#include <memory>

#include "tools/common/failure.h"
#include "tools/devices/cxl.h"
#include "tools/devices/sysfs.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs::devices {
namespace {

namespace fs = std::filesystem;

constexpr uint64_t kSectorBytes = 512;
constexpr char kNvdimmBus[] = "/sys/bus/nd/devices";

void UseBlockDevice(Namespace& entry, const char* name) {
  if (name == nullptr || *name == '\0') return;
  const fs::path directory = fs::path("/sys/block") / name;
  entry.node = fs::path("/dev") / name;
  entry.bytes =
      std::strtoull(ReadAttribute(directory / "size").c_str(), nullptr, 10) * kSectorBytes;
  if (ReadAttribute(directory / "ro") == "1") entry.problem = "it is read-only";
}

void UseDaxDevice(Namespace& entry, daxctl_dev* device) {
  if (device == nullptr) return;
  const char* name = daxctl_dev_get_devname(device);
  entry.bytes = daxctl_dev_get_size(device);
  if (daxctl_dev_get_align(device) > kHugePageBytes) entry.problem = "its alignment is above 2 MiB";
  const bool is_ram = daxctl_dev_get_memory(device) != nullptr;
  if (is_ram || daxctl_dev_is_enabled(device) <= 0) {
    entry.problem = fmt::format("{}; see `daxctl reconfigure-device --mode=devdax {}`",
                                is_ram ? "the kernel uses it as RAM" : "it is disabled", name);
  } else {
    entry.node = fs::path("/dev") / name;
  }
}

// Linux gives the NVDIMM or DAX region that it makes of a CXL region the same number, and gives
// that to no other.
std::vector<std::string> CxlDevicesOf(int64_t region_number) {
  const std::string name = fmt::format("region{}", region_number);
  for (const CxlDevice& device : ListCxlDevices()) {
    const auto region = std::ranges::find(device.regions, name, &CxlRegion::name);
    if (region != device.regions.end()) return region->devices;
  }
  return {};
}

Namespace Describe(ndctl_region* region, ndctl_namespace* space) {
  Namespace entry{ndctl_namespace_get_devname(space), "", ndctl_namespace_get_size(space)};
  if (ndctl_pfn* pfn = ndctl_namespace_get_pfn(space)) {
    entry.mode = "fsdax";
    UseBlockDevice(entry, ndctl_pfn_get_block_device(pfn));
  } else if (ndctl_dax* dax = ndctl_namespace_get_dax(space)) {
    entry.mode = "devdax";
    daxctl_region* nodes = ndctl_dax_get_daxctl_region(dax);
    UseDaxDevice(entry, nodes != nullptr ? daxctl_dev_get_first(nodes) : nullptr);
  } else if (ndctl_btt* btt = ndctl_namespace_get_btt(space)) {
    entry.mode = "sector";
    UseBlockDevice(entry, ndctl_btt_get_block_device(btt));
  } else {
    // One that memmap= made is in fsdax mode with no info block.
    entry.mode = ndctl_namespace_get_mode(space) == NDCTL_NS_MODE_FSDAX ? "fsdax" : "raw";
    UseBlockDevice(entry, ndctl_namespace_get_block_device(space));
  }
  entry.domain = DomainOfDevice(fs::path(kNvdimmBus) / ndctl_region_get_devname(region));
  entry.cxl_devices = CxlDevicesOf(ndctl_region_get_id(region));
  badblock* bad = nullptr;
  ndctl_namespace_badblock_foreach(space, bad) entry.bad_sectors += bad->len;

  if (entry.node.empty() && entry.problem.empty()) entry.problem = "it is disabled";
  if (entry.node.empty()) return entry;
  if (entry.bytes < kMinMemoryZoneBytes) entry.problem = "it is too small";
  if (!entry.mode.ends_with("dax")) entry.problem = "it is not in fsdax or devdax mode";
  return entry;
}

}  // namespace

std::vector<Namespace> ListNvdimmNamespaces() {
  ndctl_ctx* context = nullptr;
  if (const int result = ndctl_new(&context); result < 0) {
    throw Failure("cannot list the NVDIMM namespaces: " + ErrnoText(-result));
  }
  const std::unique_ptr<ndctl_ctx, decltype(&ndctl_unref)> owner(context, ndctl_unref);
  std::vector<Namespace> found;
  ndctl_bus* bus = nullptr;
  ndctl_region* region = nullptr;
  ndctl_namespace* space = nullptr;
  ndctl_bus_foreach(context, bus) {
    ndctl_region_foreach(bus, region) {
      ndctl_namespace_foreach(region, space) {
        // Each region has an empty one, from which the next is made.
        if (ndctl_namespace_get_size(space) != 0) found.push_back(Describe(region, space));
      }
    }
  }
  SortByName(found);
  return found;
}

std::vector<Namespace> ListVolatileDax() {
  daxctl_ctx* context = nullptr;
  if (const int result = daxctl_new(&context); result < 0) {
    throw Failure("cannot list the device-DAX nodes: " + ErrnoText(-result));
  }
  const std::unique_ptr<daxctl_ctx, decltype(&daxctl_unref)> owner(context, daxctl_unref);
  std::vector<Namespace> found;
  daxctl_region* region = nullptr;
  daxctl_dev* device = nullptr;
  daxctl_region_foreach(context, region) {
    const fs::path directory = daxctl_region_get_path(region);
    if (ReadAttribute(directory / "devtype") == "nd_dax") continue;
    daxctl_dev_foreach(region, device) {
      if (daxctl_dev_get_size(device) == 0) continue;
      Namespace entry{.name = daxctl_dev_get_devname(device),
                      .node = "",
                      .mode = "devdax",
                      .domain = DomainOfDevice(directory),
                      .cxl_devices = CxlDevicesOf(daxctl_region_get_id(region))};
      UseDaxDevice(entry, device);
      if (entry.bytes < kMinMemoryZoneBytes) entry.problem = "it is too small";
      found.push_back(entry);
    }
  }
  SortByName(found);
  return found;
}

std::vector<Namespace> ListNvmeNamespaces() {
  std::vector<Namespace> found;
  for (const fs::path& disk : Entries("/sys/block")) {
    Namespace entry{disk.filename(), ""};
    // A hidden disk is one path to a namespace that has several.
    if (!entry.name.starts_with("nvme") || ReadAttribute(disk / "hidden") == "1") continue;
    UseBlockDevice(entry, entry.name.c_str());
    entry.model = ReadAttribute(disk / "device/model");
    if (entry.bytes < kMinBlockZoneBytes) entry.problem = "it is too small";
    if (ReadAttribute(disk / "queue/zoned").starts_with("host")) entry.problem = "it is zoned";
    found.push_back(entry);
  }
  return found;
}

std::string StableName(const std::string& node) {
  const std::vector<fs::path> links = Entries("/dev/disk/by-id");
  // A name by model and serial number may move to another namespace of the controller.
  for (const char* kind : {"pmem-", "nvme-eui.", "nvme-uuid.", "nvme-nvme."}) {
    for (const fs::path& link : links) {
      if (link.filename().native().starts_with(kind) && IsSameBlockDevice(link, node)) return link;
    }
  }
  return "";
}

}  // namespace mssdfs::devices
