#include "tools/sim/usage_report.h"

#include <fmt/core.h>

#include <algorithm>

namespace mssdfs {

std::string FormatUsageTable(const std::vector<UsageRow>& rows) {
  if (rows.empty()) return "";
  size_t workload_width = 8;
  size_t target_width = 6;
  for (const UsageRow& row : rows) {
    workload_width = std::max(workload_width, row.workload.size());
    target_width = std::max(target_width, row.target.size());
  }
  std::string text = "On the modelled device, for one operation; sizes in bytes\n";
  const auto add_line = [&](std::string_view workload, std::string_view target,
                            const auto&... cells) {
    text += fmt::format("{:<{}}  {:<{}}", workload, workload_width, target, target_width);
    ((text += fmt::format(" {:>9}", cells)), ...);
    text += '\n';
  };
  add_line("", "", "modelled", "sent by", "sent by", "sent as", "sent as", "sent as", "flash",
           "flash", "erases", "write");
  add_line("workload", "target", "us", "byte door", "block", "metadata", "journal", "data", "read",
           "written", "in all", "amplif.");
  for (const UsageRow& row : rows) {
    const firmware::Usage& usage = row.usage;
    const auto operations = static_cast<double>(std::max<uint64_t>(row.operations, 1));
    const auto each = [&](uint64_t total) {
      return fmt::format("{:.0f}", static_cast<double>(total) / operations);
    };
    add_line(row.workload, row.target,
             fmt::format("{:.1f}", static_cast<double>(usage.now) / 1e3 / operations),
             each(usage.written_through(firmware::kByteInterface)),
             each(usage.written_through(firmware::kBlockInterface)),
             each(usage.written_for(firmware::kMetadata)),
             each(usage.written_for(firmware::kJournal)), each(usage.written_for(firmware::kData)),
             each(usage.flash_read_bytes()), each(usage.flash_write_bytes()), usage.flash_erases,
             fmt::format("{:.2f}", usage.write_amplification()));
  }
  return text;
}

}  // namespace mssdfs
