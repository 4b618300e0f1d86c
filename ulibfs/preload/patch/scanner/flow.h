#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_FLOW_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_FLOW_H_

#include <array>
#include <set>

#include "ulibfs/preload/patch/scanner/decoder.h"

namespace mssdfs::preload {

// The instructions of a function: where control goes among them, and which registers hold
// constants. Compilers often load a call's number once, before a loop or for several calls.
class Flow {
 public:
  using Constants = std::array<std::optional<uint32_t>, kRegisterCount>;

  struct Step {
    Instruction instruction;
    bool is_target = false;  // it may be reached other than from the one before it
    bool reached = false;
    Constants before{};
  };

  // `pieces` are `entry`'s function and those that jump into it, such as its cold part. Each is
  // decoded from its start to its end, or to the first bytes that are no instruction.
  Flow(const ElfImage& image, uint64_t entry, const std::set<AddressRange>& pieces);

  // In the order of their addresses.
  const std::vector<Step>& steps() const { return steps_; }
  std::optional<size_t> StepAt(uint64_t address) const;

 private:
  void FindCases(const ElfImage& image);
  void Spread(size_t first);

  std::vector<Step> steps_;
  std::set<size_t> cases_;  // where a computed jump may lead
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_FLOW_H_
