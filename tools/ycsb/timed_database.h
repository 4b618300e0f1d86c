#ifndef MSSDFS_TOOLS_YCSB_TIMED_DATABASE_H_
#define MSSDFS_TOOLS_YCSB_TIMED_DATABASE_H_

#include <leveldb/db.h>

#include <chrono>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tools/common/thread_team.h"
#include "tools/ycsb/client.h"
#include "tools/ycsb/experiment.h"
#include "tools/ycsb/pausable_env.h"
#include "tools/ycsb/result.h"
#include "tools/ycsb/target.h"

namespace mssdfs::ycsb {

// LevelDB on one target, with a clock. The clients, the background thread and the clock run during
// this database's turns, and all three stand still between them.
class TimedDatabase {
 public:
  // Throws Failure. What the arguments refer to must outlive this.
  TimedDatabase(std::string name, Target& target, const Experiment& experiment,
                const RecordCodec& codec, ThreadTeam& team);
  ~TimedDatabase();

  const std::string& name() const { return name_; }

  // A turn. `records` exist after it.
  void Perform(std::span<const Operation> operations, uint64_t records);
  // A turn for the background thread alone. Returns whether it has nothing left to do.
  bool Settle();

  // Everything since the last call.
  Result TakeResult(const std::string& workload);

 private:
  using Seconds = std::chrono::duration<double>;

  Seconds TakeTurn(const std::function<void()>& work);

  const std::string name_;
  Target& target_;
  const RecordCodec& codec_;
  ThreadTeam& team_;
  PausableEnv env_;
  std::unique_ptr<leveldb::DB> db_;
  Store store_;
  std::vector<Client> clients_;
  Seconds operating_ = {};
  Seconds settling_ = {};
  Traffic traffic_;
  std::optional<firmware::Usage> modelled_;  // At the last result.
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_TIMED_DATABASE_H_
