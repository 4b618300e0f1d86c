#ifndef EMU_FIRMWARE_PROFILE_H_
#define EMU_FIRMWARE_PROFILE_H_

#include <cstdint>
#include <optional>
#include <string_view>

#include "ulibfs/base/result.h"

namespace mssdfs::firmware {

// What a modelled device is made of. Sizes are bytes, times nanoseconds, and rates bytes a second.
// The defaults are the profile `pcie`. docs/firmware.md has each key, and where its value is from.
struct Profile {
  // `pcie` or `cxl`.
  static std::optional<Profile> Named(std::string_view name);

  // Takes one `key = value`. A blank line, and whatever follows a #, change nothing.
  Status Set(std::string_view line);
  // Refuses values that contradict each other.
  Status Check() const;

  bool has_transactions() const { return transactions.value_or(write_log); }

  uint64_t capacity = uint64_t{32} << 30;
  uint64_t memory_zone = uint64_t{2} << 30;  // the start of the capacity; the rest is block zone
  uint64_t channels = 8;
  uint64_t erase_block = 1 << 20;
  uint64_t spare = 7;  // per cent of the capacity
  uint64_t flash_read = 40'000;
  uint64_t flash_write = 60'000;
  uint64_t flash_erase = 2'000'000;
  uint64_t line_read = 4'800;
  uint64_t line_write = 600;
  uint64_t command = 5'000;
  uint64_t read_bandwidth = 3'500'000'000;
  uint64_t write_bandwidth = 2'500'000'000;
  uint64_t write_buffer = 1 << 20;
  uint64_t log = 256 << 20;
  uint64_t clean_at = 85;  // per cent of the log, or of the TxLog
  uint64_t tx_log = 2 << 20;
  uint64_t record_area = 64 << 20;
  uint64_t record_delay = 0;
  bool write_log = true;                  // off: the log's DRAM is a cache of whole pages
  std::optional<bool> transactions = {};  // by default, if there is a write log
  bool records = true;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_PROFILE_H_
