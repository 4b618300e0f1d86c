#include "tools/vm/kvm.h"

#include <cpuid.h>
#include <fcntl.h>
#include <linux/kvm.h>
#include <sys/ioctl.h>

#include "tools/common/failure.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {

std::string WhyKvmIsUnusable() {
  // Some cloud machines have a /dev/kvm with no hardware behind it, which cannot run a stock
  // kernel.
  unsigned int unused = 0;
  unsigned int intel = 0;
  unsigned int amd = 0;
  __get_cpuid(1, &unused, &unused, &intel, &unused);
  __get_cpuid(0x80000001, &unused, &unused, &amd, &unused);
  constexpr unsigned int kVmx = 1 << 5;
  constexpr unsigned int kSvm = 1 << 2;
  if ((intel & kVmx) == 0 && (amd & kSvm) == 0)
    return "the processor offers neither VT-x nor AMD-V";
  const UniqueFd kvm(open("/dev/kvm", O_RDWR | O_CLOEXEC));
  if (!kvm.valid()) {
    return errno == EACCES ? "this user may not open /dev/kvm: join the group kvm"
                           : "/dev/kvm: " + ErrnoText();
  }
  const UniqueFd machine(static_cast<int>(TEMP_FAILURE_RETRY(ioctl(kvm.get(), KVM_CREATE_VM, 0))));
  return machine.valid() ? "" : "KVM_CREATE_VM: " + ErrnoText();
}

}  // namespace mssdfs
