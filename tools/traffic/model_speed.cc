#include "tools/traffic/model_speed.h"

#include <random>

#include "emu/firmware/firmware.h"
#include "emu/firmware/log_index.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::traffic {
namespace {

using firmware::kLinesPerPage;
using firmware::LineAddress;

std::vector<LineAddress> RandomWrites(uint64_t count, uint64_t lines_in_write, uint64_t pages) {
  std::mt19937_64 random(1);
  std::vector<LineAddress> lines;
  lines.reserve(count);
  while (lines.size() < count) {
    const uint64_t first = AlignDown(random() % (pages * kLinesPerPage), lines_in_write);
    for (uint64_t line = first; line < first + lines_in_write; line++) {
      lines.push_back({static_cast<firmware::PageNumber>(line / kLinesPerPage),
                       static_cast<uint8_t>(line % kLinesPerPage)});
    }
  }
  return lines;
}

void MeasureIndex(std::span<const LineAddress> logged, ModelSpeed& speed) {
  firmware::LogIndex index;
  for (uint32_t slot = 0; slot < logged.size(); slot++) index.Insert(logged[slot], slot);
  speed.index_bytes = index.bytes();
  std::mt19937_64 random(2);
  std::vector<LineAddress> wanted(logged.size() / 4);
  for (LineAddress& address : wanted) address = logged[random() % logged.size()];
  const int64_t start = SteadyNow();
  for (const LineAddress address : wanted) MSSDFS_CHECK(index.Find(address).has_value());
  speed.lookup_nanoseconds =
      static_cast<double>(SteadyNow() - start) / static_cast<double>(wanted.size());
}

void MeasureWrites(std::span<const LineAddress> lines, ModelSpeed& speed) {
  firmware::Firmware device({.log = speed.log_bytes});
  firmware::Line content;
  content.fill(std::byte{1});
  const int64_t start = SteadyNow();
  for (const LineAddress address : lines) device.WriteLine(address, content, firmware::kData);
  speed.line_writes_per_second =
      static_cast<double>(lines.size()) * 1e9 / static_cast<double>(SteadyNow() - start);
}

}  // namespace

std::vector<ModelSpeed> MeasureModelSpeed(uint64_t log_bytes) {
  const uint64_t slots = log_bytes / kLineBytes;
  std::vector<ModelSpeed> speeds;
  for (const uint64_t lines_in_write : {1, 8, 64}) {
    const auto lines = RandomWrites(2 * slots, lines_in_write, 4 * log_bytes / kPageBytes);
    ModelSpeed& speed = speeds.emplace_back(ModelSpeed{log_bytes, lines_in_write, 0, 0, 0});
    MeasureIndex(std::span(lines).first(slots), speed);
    MeasureWrites(lines, speed);
  }
  return speeds;
}

}  // namespace mssdfs::traffic
