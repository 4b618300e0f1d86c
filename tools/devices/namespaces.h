// The machine's NVDIMM and NVMe namespaces, and its other device-DAX nodes.
#ifndef MSSDFS_TOOLS_DEVICES_NAMESPACES_H_
#define MSSDFS_TOOLS_DEVICES_NAMESPACES_H_

#include <cstdint>
#include <string>
#include <vector>

#include "ulibfs/device/persistence_domain.h"

namespace mssdfs::devices {

struct Namespace {
  std::string name;  // such as namespace0.0, dax1.0 or nvme0n1
  std::string node;  // empty if it is disabled
  uint64_t bytes = 0;
  std::string problem = {};  // why it cannot hold a zone as it is, or empty

  // Of memory.
  std::string mode = {};
  PersistenceDomain domain = PersistenceDomain::kNone;
  uint64_t bad_sectors = 0;
  std::vector<std::string> cxl_devices = {};  // on which it lies

  // Of an NVMe namespace.
  std::string model = {};
};

// None opens a device, or needs root. CXL's persistent memory comes as NVDIMM namespaces.
std::vector<Namespace> ListNvdimmNamespaces();
// The device-DAX nodes of no NVDIMM region: CXL's RAM, and RAM that the firmware has set aside.
std::vector<Namespace> ListVolatileDax();
std::vector<Namespace> ListNvmeNamespaces();

// The link in /dev/disk/by-id, which names the same device after a reboot. Empty if there is none.
std::string StableName(const std::string& node);

}  // namespace mssdfs::devices

#endif  // MSSDFS_TOOLS_DEVICES_NAMESPACES_H_
