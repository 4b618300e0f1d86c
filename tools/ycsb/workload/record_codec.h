#ifndef MSSDFS_TOOLS_YCSB_WORKLOAD_RECORD_CODEC_H_
#define MSSDFS_TOOLS_YCSB_WORKLOAD_RECORD_CODEC_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/ycsb/workload/planner.h"
#include "tools/ycsb/workload/workload.h"

namespace mssdfs::ycsb {

struct RecordStamp {
  uint64_t record;
  uint32_t version;  // 1 when inserted, and one more at each update.
};

// Makes and checks keys and values. A value is its record's number, then for each field the version
// that last wrote it and its bytes. The bytes and their length follow from those numbers, so a
// value is checked without a copy to compare it with. Output strings keep their capacity between
// calls.
class RecordCodec {
 public:
  explicit RecordCodec(const Dataset& dataset);

  void MakeKey(uint64_t record, std::string* key) const;
  void MakeValue(RecordStamp stamp, std::string* value) const;
  // `value` has passed Check.
  void ReplaceField(RecordStamp stamp, uint32_t field, std::string* value) const;

  // Checks the layout, and the bytes of one field or of kAllFields. Empty if any of it is wrong.
  std::optional<RecordStamp> Check(std::string_view value, uint32_t field) const;

 private:
  size_t LengthOf(uint64_t seed) const { return lengths_[(seed >> 32) & (lengths_.size() - 1)]; }
  char* WriteField(RecordStamp stamp, uint32_t field, char* out) const;

  const Dataset dataset_;
  std::vector<uint32_t> lengths_;  // Drawn from the distribution; their number is a power of two.
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_WORKLOAD_RECORD_CODEC_H_
