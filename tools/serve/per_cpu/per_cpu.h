#ifndef MSSDFS_TOOLS_SERVE_PER_CPU_PER_CPU_H_
#define MSSDFS_TOOLS_SERVE_PER_CPU_PER_CPU_H_

#include <cstdint>
#include <vector>

#include "ulibfs/format/addresses.h"

namespace mssdfs::service {

// The number of the device CPU that this thread is. Another thread counts as the first, and so may
// change what belongs to a CPU only while none runs.
inline constinit thread_local uint32_t this_cpu = 0;

// One T for each device CPU, in cache lines of its own.
template <typename T>
class PerCpu {
 public:
  explicit PerCpu(uint32_t cpus) : values_(cpus) {}

  uint32_t size() const { return values_.size(); }
  T& operator[](uint32_t cpu) { return values_[cpu].value; }
  T& mine() { return (*this)[this_cpu]; }

 private:
  struct alignas(kLineBytes) Padded {
    T value{};
  };

  std::vector<Padded> values_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_PER_CPU_PER_CPU_H_
