#ifndef MSSDFS_TOOLS_VM_QEMU_ARGUMENTS_H_
#define MSSDFS_TOOLS_VM_QEMU_ARGUMENTS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "tools/vm/descriptor.h"
#include "tools/vm/images.h"

namespace mssdfs {

// A CXL device has a multiple of this.
inline constexpr uint64_t kCxlCapacityUnit = uint64_t{256} << 20;

struct VirtualMachine {
  std::string accelerator;
  uint64_t ram_bytes;
  bool cxl;                   // the volume's memory is a CXL device, and not an NVDIMM
  std::string nvdimm_domain;  // what the firmware says of its NVDIMMs, by the kernel's name for it
  std::string vmlinux;
  const HostFd& initramfs;
  const VolumeImages& volume;
  const PeerImages& peers;
  const HostFd& console;  // receives the kernel's warnings and worse
  const HostFd& channel;  // a socket to the agent
};

struct QemuArguments {
  std::vector<std::string> words;
  std::vector<int> descriptors;  // that the words name, and QEMU must inherit
};

// "kvm" if the processor has it and this user may use it, else "tcg".
std::string BestAccelerator();

// emu/guest/init and emu/guest/bin/ find the devices by the slots and addresses given here.
QemuArguments DescribeToQemu(const VirtualMachine& machine);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_QEMU_ARGUMENTS_H_
