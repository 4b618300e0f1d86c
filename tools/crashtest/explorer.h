#ifndef MSSDFS_TOOLS_CRASHTEST_EXPLORER_H_
#define MSSDFS_TOOLS_CRASHTEST_EXPLORER_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <unordered_set>
#include <vector>

#include "tools/crashtest/outcomes.h"
#include "tools/crashtest/state_id.h"

namespace mssdfs::crashtest {

struct Finding {
  std::string id;
  std::string account;  // the calls, each power cut with what it lost, and what was wrong
};

const char* NameOf(Site site);

// Runs a workload once, and then builds and checks the images that power cuts in it could leave.
class Explorer {
 public:
  // `stop` is asked before each state.
  explicit Explorer(std::function<bool()> stop = [] { return false; }) : stop_(std::move(stop)) {}

  // Stops at the workload's first violation. If the id has cuts, only that one state is checked;
  // std::out_of_range says that the workload has no such state.
  std::optional<Finding> Explore(const StateId& id);

  // Takes the effect away from one site, and from then on cuts power only where that matters.
  void Drop(std::optional<Site> site);

  // Tells the library of this domain from now on, whichever the fault model has.
  void Misinform(PersistenceDomain domain) { announced_ = domain; }

  // Images with different content that have been checked.
  uint64_t distinct_states() const { return distinct_.size(); }
  // The account of the state that Explore was last asked for by its cuts.
  const std::string& replayed() const { return replayed_; }

 private:
  // One boot, and where power is being cut in it.
  struct Level {
    const Trace* trace;
    size_t step = 0;
    const Event* event = nullptr;
    const Outcomes* outcomes = nullptr;
    const PersistedWords* persisted = nullptr;
  };

  // Each returns whether the search goes on.
  bool Walk(const Trace& trace, Sampling sampling, size_t steps, const ModelledDrive* drive);
  bool Cut(WriteCache& cache, const Promise& promise, Sampling sampling);
  bool Visit(const Promise& promise, const ModelledDrive* drive);

  void Report(const Trace& last, const char* problem);
  std::string Account(const Trace& last) const;

  std::function<bool()> stop_;
  Testbed testbed_;
  std::unique_ptr<ModelledDrive> drive_of_garbage_;  // made when first needed
  bool dropping_ = false;
  std::optional<PersistenceDomain> announced_;
  std::unordered_set<uint64_t> distinct_;
  // Of the workload in hand.
  std::vector<StateId::Cut> wanted_;
  StateId at_;
  std::vector<Level> levels_;
  std::optional<Finding> finding_;
  std::string replayed_;
  std::unordered_set<uint64_t> checked_;  // images, each with the step whose promise it kept
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_EXPLORER_H_
