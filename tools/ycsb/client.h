#ifndef MSSDFS_TOOLS_YCSB_CLIENT_H_
#define MSSDFS_TOOLS_YCSB_CLIENT_H_

#include <leveldb/db.h>

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "tools/ycsb/insert_counter.h"
#include "tools/ycsb/latency_histogram.h"
#include "tools/ycsb/version_ledger.h"
#include "tools/ycsb/workload/planner.h"
#include "tools/ycsb/workload/record_codec.h"

namespace mssdfs::ycsb {

struct Tally {
  std::array<uint64_t, kOperationKinds> operations = {};
  uint64_t errors = 0;  // Operations that failed, or that read a wrong value.
  std::string first_error;
  LatencyHistogram latencies;

  void Merge(const Tally& other);
};

// What the clients of one database share.
struct Store {
  leveldb::DB* db = nullptr;
  leveldb::WriteOptions write_options;
  InsertCounter inserts;
  VersionLedger ledger;
};

// Performs one thread's operations, and checks every value that it reads.
class Client {
 public:
  Client(Store* store, const RecordCodec* codec) : store_(store), codec_(codec) {}

  void Perform(const Operation& operation);

  const Tally& tally() const { return tally_; }

 private:
  // Each returns false after counting one error. Dispatch and Insert set key_ for the others.
  bool Dispatch(const Operation& operation);
  bool Insert();
  bool Read(uint64_t record, uint32_t field);
  bool Update(uint64_t record, uint32_t field);
  bool Scan(uint32_t length, uint32_t field);
  bool Put(RecordStamp stamp);
  bool Verify(std::string_view key, std::string_view value, std::optional<uint64_t> record,
              uint32_t field, VersionLedger::Tick start);
  bool Fail(std::string_view key, std::string_view problem);

  Store* store_;
  const RecordCodec* codec_;
  std::string key_;
  std::string value_;
  std::string expected_key_;
  Tally tally_;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_CLIENT_H_
