#include "tools/ycsb/timed_database.h"

#include <fmt/core.h>

#include <atomic>
#include <numeric>
#include <utility>

#include "tools/common/failure.h"
#include "tools/common/interrupt.h"

namespace mssdfs::ycsb {
namespace {

constexpr std::chrono::milliseconds kSettleTurn(100);

// LevelDB's defaults, on every target.
leveldb::Options DatabaseOptions(leveldb::Env* env) {
  leveldb::Options options;
  options.env = env;
  options.create_if_missing = true;
  options.error_if_exists = true;
  return options;
}

}  // namespace

TimedDatabase::TimedDatabase(std::string name, Target& target, const Experiment& experiment,
                             const RecordCodec& codec, ThreadTeam& team)
    : name_(std::move(name)),
      target_(target),
      codec_(codec),
      team_(team),
      env_(target.env()),
      clients_(experiment.threads, Client(&store_, &codec)) {
  const leveldb::Status status =
      leveldb::DB::Open(DatabaseOptions(&env_), target.directory(), &store_.db);
  if (!status.ok()) {
    throw Failure(fmt::format("{}: LevelDB cannot make a database: {}", name_, status.ToString()));
  }
  db_.reset(store_.db);
  store_.write_options.sync = experiment.sync;
  env_.Pause();
  modelled_ = target_.DrainedUsage();
}

TimedDatabase::~TimedDatabase() { env_.Resume(); }

void TimedDatabase::Perform(std::span<const Operation> operations, uint64_t records) {
  store_.ledger.Resize(records);
  std::atomic<size_t> next = 0;
  const std::function<void(int)> serve = [&](int member) {
    for (size_t index = 0; (index = next++) < operations.size() && !Interrupted();) {
      clients_[member].Perform(operations[index]);
    }
  };
  operating_ += TakeTurn([&] { team_.Run(serve); });
}

bool TimedDatabase::Settle() {
  if (env_.WaitUntilIdle({})) return true;
  settling_ += TakeTurn([this] { env_.WaitUntilIdle(kSettleTurn); });
  return false;
}

TimedDatabase::Seconds TimedDatabase::TakeTurn(const std::function<void()>& work) {
  // Counted turn by turn, because another target may write to the same volume in between.
  const std::optional<Traffic> before = target_.traffic();
  const auto start = std::chrono::steady_clock::now();
  env_.Resume();
  work();
  env_.Pause();
  target_.Quiesce();
  const Seconds elapsed = std::chrono::steady_clock::now() - start;
  if (before) traffic_ += *target_.traffic() - *before;
  return elapsed;
}

Result TimedDatabase::TakeResult(const std::string& workload) {
  Tally tally;
  for (Client& client : clients_) {
    tally.Merge(client.tally());
    client = Client(&store_, &codec_);
  }
  const double seconds = (operating_ + settling_).count();
  const double count = std::accumulate(tally.operations.begin(), tally.operations.end(), 0.0);
  Result result = {
      .workload = workload,
      .target = name_,
      .operations = tally.operations,
      .ops_per_second = count / seconds,
      .seconds = seconds,
      .settle_seconds = settling_.count(),
      .p50_us = tally.latencies.PercentileMicroseconds(50),
      .p99_us = tally.latencies.PercentileMicroseconds(99),
      .errors = tally.errors,
      .first_error = tally.first_error,
      .durability = target_.durability(),
      .traffic = target_.traffic() ? std::optional(traffic_) : std::nullopt,
  };
  if (const auto before = std::exchange(modelled_, target_.DrainedUsage())) {
    result.modelled = *modelled_ - *before;
  }
  operating_ = settling_ = {};
  traffic_ = {};
  return result;
}

}  // namespace mssdfs::ycsb
