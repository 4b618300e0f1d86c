#ifndef MSSDFS_TOOLS_YCSB_TARGET_H_
#define MSSDFS_TOOLS_YCSB_TARGET_H_

#include <leveldb/env.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "emu/firmware/usage.h"
#include "tools/common/target_spec.h"

namespace mssdfs::ycsb {

// Bytes of file data, as in `mssdfs info`.
struct Traffic {
  uint64_t byte_path = 0;
  uint64_t block_path = 0;
  uint64_t written_back = 0;

  Traffic& operator+=(const Traffic& other);
  Traffic operator-(const Traffic& other) const;
};

// A place for one database: a fresh directory, which is removed with this object.
class Target {
 public:
  virtual ~Target() = default;

  virtual leveldb::Env* env() = 0;
  virtual std::string directory() const = 0;

  // Only mssdfs has these. The first waits for its write-back.
  virtual void Quiesce() {}
  virtual std::optional<std::string> durability() const { return std::nullopt; }
  virtual std::optional<Traffic> traffic() const { return std::nullopt; }
  // What its modelled device has done, if it has one, once that has no work left.
  virtual std::optional<firmware::Usage> DrainedUsage() { return std::nullopt; }
};

// Without `volume`, the mssdfs targets use the guest's device, or else a scratch volume each, with
// room for a database of `data_bytes`. Throws Failure.
std::vector<std::unique_ptr<Target>> OpenTargets(const std::vector<TargetSpec>& specs,
                                                 std::optional<std::string> volume,
                                                 uint64_t data_bytes);

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_TARGET_H_
