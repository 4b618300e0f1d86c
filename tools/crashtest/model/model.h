#ifndef MSSDFS_TOOLS_CRASHTEST_MODEL_MODEL_H_
#define MSSDFS_TOOLS_CRASHTEST_MODEL_MODEL_H_

#include <array>
#include <cstdint>
#include <set>
#include <string>

#include "tools/crashtest/model/operation.h"
#include "tools/crashtest/model/tree.h"

namespace mssdfs::crashtest {

// What the operations mean, in maps and strings. It shares no code with the library. Paths are
// absolute, and never lead through a symbolic link.
class Model {
 public:
  // A volume that has just been made.
  Model();
  explicit Model(Tree tree);

  const Tree& tree() const { return tree_; }
  // 0 for a slot that is not open.
  uint64_t NodeIn(int slot) const { return slots_.at(slot); }
  uint64_t SizeIn(int slot) const;
  // The bytes of the slot's mapping that lie within its file.
  uint64_t MappedIn(int slot) const;

  // Returns false, and leaves the tree alone, if the call must fail.
  bool Apply(const Operation& operation, const std::string& payload, int64_t now);
  // A write that has not returned may or may not have set the time.
  struct Unfinished {
    bool tears;      // each byte that it overwrites is old or new
    bool committed;  // the rest is there
  };
  void ApplyUnfinishedWrite(const Operation& write, const std::string& payload, int64_t now,
                            Unfinished progress);
  // Ends every mapping.
  void Unmount();

 private:
  struct Mapped {
    uint64_t node = 0;
    uint64_t bytes = 0;
  };

  uint64_t Find(const std::string& path) const;
  bool Is(uint32_t type, uint64_t node) const;
  bool CanCreate(const std::string& path) const;
  bool HasChildren(const std::string& path) const;
  uint64_t NewNode(const std::string& directory, uint32_t mode, int64_t now);
  void AddName(const std::string& path, uint64_t node);
  void RemoveName(const std::string& path);
  std::map<std::string, uint64_t> Detach(const std::string& path);
  std::string& Rewrite(uint64_t node, int64_t now);
  void NoteDurable(uint64_t node, Interval bytes);

  bool ApplyCall(const Operation& operation, const std::string& payload, int64_t now);
  bool ApplyToMapping(const Operation& operation, const std::string& payload);
  bool ApplyOpen(const Operation& operation, int64_t now);
  bool ApplyToOpenFile(const Operation& operation, const std::string& payload, int64_t now);
  bool ApplySwap(const Operation& operation, int64_t now);
  bool ApplyClone(const Operation& operation, int64_t now);
  bool ApplyRename(const Operation& operation, int64_t now);

  Tree tree_;  // it keeps the nodes that have lost their names
  std::array<uint64_t, kSlots> slots_{};
  std::array<Mapped, kSlots> mappings_{};
  std::set<uint64_t> never_named_;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MODEL_MODEL_H_
