// The machine's CXL memory devices, and the regions that map them into its address space.
#ifndef MSSDFS_TOOLS_DEVICES_CXL_H_
#define MSSDFS_TOOLS_DEVICES_CXL_H_

#include <cstdint>
#include <string>
#include <vector>

namespace mssdfs::devices {

struct CxlRegion {
  std::string name;  // such as region0
  uint64_t bytes = 0;
  bool persistent = false;
  bool enabled = false;
  std::vector<std::string> devices = {};  // over which it is interleaved
};

struct CxlDevice {
  std::string name;  // such as mem0
  std::string pci_address;
  uint64_t serial = 0;
  uint64_t persistent_bytes = 0;
  uint64_t volatile_bytes = 0;
  std::vector<CxlRegion> regions = {};
  std::string problem = {};  // why none of its memory can be reached, or empty
};

// It opens no device, and needs no root.
std::vector<CxlDevice> ListCxlDevices();

}  // namespace mssdfs::devices

#endif  // MSSDFS_TOOLS_DEVICES_CXL_H_
