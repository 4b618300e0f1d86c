#include "tools/vm/qemu_arguments.h"

#include <fmt/core.h>

#include <algorithm>
#include <thread>

#include "tools/common/sizes.h"
#include "tools/vm/kvm.h"

namespace mssdfs {
namespace {

// A panic ends QEMU. The timer options stop a busy host from looking like broken hardware, which
// would cost the guest the clock that it can read without a system call.
constexpr char kKernelOptions[] =
    "console=ttyS0 loglevel=5 panic=-1 no_timer_check tsc=reliable cryptomgr.notests";
// The kernel patches its busiest code while it boots, and QEMU 7.2 may let another CPU keep a
// half-patched translation. So the guest's init starts the others, and lock prefixes stay in place.
// A late CPU takes seconds to time its delay loop; emulated devices make do with a guess of 3 GHz.
constexpr char kBootOnOneCpu[] = " maxcpus=1 noreplace-smp lpj=12000000";
// This leaves CXL's events to the firmware. Otherwise Linux 6.12 refuses QEMU 7.2's device, which
// has no interrupt for them.
constexpr char kWithoutCxlEvents[] = " pcie_ports=compat";

class Builder {
 public:
  void Add(std::initializer_list<std::string> words) {
    arguments_.words.insert(arguments_.words.end(), words);
  }

  std::string Pass(const HostFd& file) {
    arguments_.descriptors.push_back(file.get());
    return file.Path();
  }

  void AddNvdimm(int slot, const HostFd& image) {
    AddMemory(fmt::format("nvdimm{}", slot), image);
    Add({"-device", fmt::format("nvdimm,memdev=nvdimm{0},slot={0}", slot)});
  }

  // A host bridge, its window, two root ports and the device. It comes last, or later devices would
  // go on its bus. The labels are new at each boot, as Linux keeps no region across one.
  void AddCxl(const HostFd& image) {
    AddMemory("cxl-memory", image);
    Add({"-object", "memory-backend-ram,id=cxl-labels,size=128K"});
    Add({"-machine", fmt::format("cxl=on,cxl-fmw.0.targets.0=cxl-bridge,cxl-fmw.0.size={}M",
                                 image.Size() / kMiB)});
    Add({"-device", "pxb-cxl,id=cxl-bridge,bus=pcie.0,bus_nr=12"});
    Add({"-device", "cxl-rp,id=cxl-port,bus=cxl-bridge,port=0,chassis=0,slot=0"});
    // Linux 6.1 leaves the decoder of a bridge with one port unset, and QEMU 7.2 then drops every
    // store.
    Add({"-device", "cxl-rp,id=cxl-spare-port,bus=cxl-bridge,port=1,chassis=0,slot=1"});
    Add({"-device", "cxl-type3,bus=cxl-port,memdev=cxl-memory,lsa=cxl-labels,sn=1"});
  }

  void AddNvme(const std::string& name, int pci_slot,
               std::initializer_list<const HostFd*> namespaces) {
    Add({"-device", fmt::format("nvme,id={0},serial={0},addr={1:#x}", name, pci_slot)});
    int number = 0;
    for (const HostFd* image : namespaces) {
      const std::string drive = fmt::format("{}{}", name, ++number);
      Add({"-drive",
           fmt::format("id={},if=none,format=raw,file={},file.locking=off,discard=unmap,"
                       "werror=report",
                       drive, Pass(*image)),
           "-device",
           fmt::format("nvme-ns,bus={},drive={},nsid={},shared=off", name, drive, number)});
    }
  }

  const QemuArguments& arguments() const { return arguments_; }

 private:
  void AddMemory(const std::string& name, const HostFd& image) {
    Add({"-object", fmt::format("memory-backend-file,id={},mem-path={},size={},share=on,align=2M",
                                name, Pass(image), image.Size())});
  }

  QemuArguments arguments_;
};

}  // namespace

std::string BestAccelerator() { return WhyKvmIsUnusable().empty() ? "kvm" : "tcg"; }

QemuArguments DescribeToQemu(const VirtualMachine& machine) {
  const PeerImages& peers = machine.peers;
  const uint64_t all_memory = machine.ram_bytes + machine.volume.memory.Size() +
                              peers.nvdimms[0].Size() + peers.nvdimms[1].Size();
  const bool emulated = machine.accelerator == "tcg";
  Builder qemu;
  qemu.Add({"qemu-system-x86_64", "-nodefaults", "-no-user-config", "-no-reboot"});
  qemu.Add({"-display", "none", "-nic", "none"});
  qemu.Add({"-machine", "q35,nvdimm=on,sata=off,smbus=off,i8042=off"});
  if (machine.nvdimm_domain == "cpu_cache") qemu.Add({"-machine", "nvdimm-persistence=cpu"});
  if (machine.nvdimm_domain == "memory_controller")
    qemu.Add({"-machine", "nvdimm-persistence=mem-ctrl"});
  // Emulation does `rep movsb` a byte at a time, so neither the kernel nor glibc should favour it.
  // Linux 6.12 enables a CXL region only if it can empty every cache, which it never tries under a
  // hypervisor.
  qemu.Add({"-cpu", fmt::format("max{}{}", emulated ? ",-erms,-fsrm" : "",
                                machine.cxl ? ",-hypervisor" : "")});
  qemu.Add({"-accel", emulated ? "tcg,thread=multi" : machine.accelerator});
  qemu.Add({"-smp", std::to_string(std::clamp(std::thread::hardware_concurrency(), 2U, 16U))});
  qemu.Add({"-m", fmt::format("{}M,slots=3,maxmem={}G", machine.ram_bytes / kMiB,
                              all_memory / kGiB + 1)});
  qemu.Add({"-kernel", machine.vmlinux, "-initrd", qemu.Pass(machine.initramfs)});
  qemu.Add({"-append", fmt::format("{}{}{}", kKernelOptions, emulated ? kBootOnOneCpu : "",
                                   machine.cxl ? kWithoutCxlEvents : "")});

  qemu.Add({"-chardev", "file,id=console,append=on,path=" + qemu.Pass(machine.console)});
  qemu.Add({"-serial", "chardev:console"});
  qemu.Pass(machine.channel);
  qemu.Add({"-chardev", fmt::format("socket,id=agent,fd={}", machine.channel.get())});
  qemu.Add({"-device", "virtio-serial-pci,max_ports=2", "-device", "virtserialport,chardev=agent"});
  qemu.Add({"-fsdev", "local,id=host,path=/,security_model=none,readonly=on,multidevs=remap"});
  qemu.Add({"-device", "virtio-9p-pci,fsdev=host,mount_tag=host"});

  // Addresses follow this order. The peers are whole gibibytes, so all three start well aligned.
  qemu.AddNvdimm(1, peers.nvdimms[0]);
  qemu.AddNvdimm(2, peers.nvdimms[1]);
  if (!machine.cxl) qemu.AddNvdimm(0, machine.volume.memory);
  qemu.AddNvme("volume", 0x10, {&machine.volume.block});
  qemu.AddNvme("peers", 0x11, {&peers.disks[0], &peers.disks[1]});
  if (machine.cxl) qemu.AddCxl(machine.volume.memory);
  return qemu.arguments();
}

}  // namespace mssdfs
