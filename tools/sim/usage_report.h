// How every command reports what a modelled device did.
#ifndef MSSDFS_TOOLS_SIM_USAGE_REPORT_H_
#define MSSDFS_TOOLS_SIM_USAGE_REPORT_H_

#include <string>
#include <vector>

#include "emu/firmware/usage.h"

namespace mssdfs {

struct UsageRow {
  std::string workload;
  std::string target;
  uint64_t operations;
  firmware::Usage usage;
};

// Empty if there are no rows.
std::string FormatUsageTable(const std::vector<UsageRow>& rows);

// Adds the fields of a result. A template, so that only its callers compile the JSON library.
template <typename Json>
void AddUsage(Json& result, const firmware::Usage& usage) {
  result["modelled_seconds"] = static_cast<double>(usage.now) / 1e9;
  result["device_write_bytes"] = usage.device_write_bytes();
  for (const firmware::Interface interface :
       {firmware::kByteInterface, firmware::kBlockInterface}) {
    Json& kinds =
        result["device_writes"][interface == firmware::kByteInterface ? "byte_door" : "block_door"];
    kinds["metadata"] = usage.written[interface][firmware::kMetadata];
    kinds["journal"] = usage.written[interface][firmware::kJournal];
    kinds["data"] = usage.written[interface][firmware::kData];
  }
  result["device_read_bytes"] = usage.read_bytes;
  result["flash_read_bytes"] = usage.flash_read_bytes();
  result["flash_write_bytes"] = usage.flash_write_bytes();
  result["flash_erases"] = usage.flash_erases;
  result["write_amplification"] = usage.write_amplification();
  result["most_erases_of_a_block"] = usage.most_erases;
  result["collected_pages"] = usage.collected_pages;
  result["log_cleanings"] = usage.cleanings;
  result["device_commits"] = usage.commits;
  result["update_records"] = usage.records;
}

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_SIM_USAGE_REPORT_H_
