#include "tools/devices/cxl.h"

#include <cxl/libcxl.h>
#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "tools/common/failure.h"
#include "tools/devices/sysfs.h"

namespace mssdfs::devices {
namespace {

CxlRegion Describe(cxl_region* region) {
  CxlRegion entry{.name = cxl_region_get_devname(region),
                  .bytes = cxl_region_get_size(region),
                  .enabled = cxl_region_is_enabled(region) > 0};
  cxl_memdev_mapping* mapping = nullptr;
  cxl_mapping_foreach(region, mapping) {
    cxl_decoder* decoder = cxl_mapping_get_decoder(mapping);
    cxl_endpoint* endpoint = cxl_port_to_endpoint(cxl_decoder_get_port(decoder));
    if (endpoint != nullptr) entry.devices.emplace_back(cxl_endpoint_get_host(endpoint));
    // Debian 12's libcxl gives the mode of a region's decoders, but not of the region.
    entry.persistent = cxl_decoder_get_mode(decoder) == CXL_DECODER_MODE_PMEM;
  }
  return entry;
}

std::vector<CxlRegion> ListRegions(cxl_ctx* context) {
  std::vector<CxlRegion> found;
  cxl_bus* bus = nullptr;
  cxl_decoder* window = nullptr;
  cxl_region* region = nullptr;
  cxl_bus_foreach(context, bus) {
    cxl_decoder_foreach(cxl_bus_get_port(bus), window) {
      cxl_region_foreach(window, region) found.push_back(Describe(region));
    }
  }
  SortByName(found);
  return found;
}

std::string ProblemOf(const CxlDevice& device, bool enabled) {
  if (!enabled) return fmt::format("it is disabled; see `cxl enable-memdev {}`", device.name);
  if (device.regions.empty()) return "it is in no region; see `cxl create-region`";
  if (std::ranges::any_of(device.regions, &CxlRegion::enabled)) return "";
  return fmt::format("its region is disabled; see `cxl enable-region {}`, and the kernel's log",
                     device.regions.front().name);
}

}  // namespace

std::vector<CxlDevice> ListCxlDevices() {
  cxl_ctx* context = nullptr;
  if (const int result = cxl_new(&context); result < 0) {
    throw Failure("cannot list the CXL devices: " + ErrnoText(-result));
  }
  const std::unique_ptr<cxl_ctx, decltype(&cxl_unref)> owner(context, cxl_unref);
  const std::vector<CxlRegion> regions = ListRegions(context);
  std::vector<CxlDevice> found;
  cxl_memdev* memdev = nullptr;
  cxl_memdev_foreach(context, memdev) {
    CxlDevice entry{cxl_memdev_get_devname(memdev), cxl_memdev_get_host(memdev),
                    cxl_memdev_get_serial(memdev), cxl_memdev_get_pmem_size(memdev),
                    cxl_memdev_get_ram_size(memdev)};
    for (const CxlRegion& region : regions) {
      if (std::ranges::count(region.devices, entry.name) != 0) entry.regions.push_back(region);
    }
    entry.problem = ProblemOf(entry, cxl_memdev_is_enabled(memdev) > 0);
    found.push_back(entry);
  }
  SortByName(found);
  return found;
}

}  // namespace mssdfs::devices
