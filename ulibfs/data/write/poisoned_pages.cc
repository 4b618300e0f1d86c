#include "ulibfs/data/write/poisoned_pages.h"

#include <vector>

#include "ulibfs/data/resize.h"

namespace mssdfs {
namespace {

// The offsets at which those pages start.
Result<std::vector<uint64_t>> ListPoisonedPages(const File& file, Interval bytes) {
  std::vector<uint64_t> found;
  Interval rest = Interval{AlignDown(bytes.begin, kPageBytes), bytes.end}.Within(
      {0, file.hot().partition.bytes()});
  for (; !rest.empty(); rest.begin += kPageBytes) {
    rest.begin += TRY(file.memory().FindPoison(file.address(rest.begin), rest.size()));
    if (!rest.empty()) found.push_back(rest.begin);
  }
  return found;
}

}  // namespace

Result<bool> DropPoisonedPages(const File& file, Interval bytes) {
  const auto damage_at = [&](uint64_t offset) {
    return InFile(file.number(), Result<bool>(DamageAt(offset)));
  };
  const std::vector<uint64_t> pages = TRY(ListPoisonedPages(file, bytes));
  for (const uint64_t start : pages) {
    const Interval data = Interval::Of(start, kPageBytes).Within({0, file.hot().data_end});
    if (data.Within(bytes).size() != data.size()) return damage_at(start);
  }
  for (const uint64_t start : pages) Ignore(PunchHole(file, Interval::Of(start, kPageBytes), 0));
  // A page that is mapped stays where it is.
  const std::vector<uint64_t> left = TRY(ListPoisonedPages(file, bytes));
  return left.empty() ? !pages.empty() : damage_at(left.front());
}

}  // namespace mssdfs
