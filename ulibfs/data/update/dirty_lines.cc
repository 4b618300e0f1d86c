#include "ulibfs/data/update/dirty_lines.h"

#include "ulibfs/data/update/line_diff.h"

namespace mssdfs {
namespace {

uint64_t LinesOf(Interval bytes, uint64_t index) {
  const Interval lines = Touched(bytes.Within(PageInterval(index)), kLineBytes);
  return lines.empty() ? 0 : UINT64_MAX >> (64 - lines.size()) << lines.begin % 64;
}

}  // namespace

PageChange FindChange(HostCache& cache, const ReplacedBlock& block, uint64_t index,
                      const std::byte* fresh) {
  const FlashPage source = block.state.page(index);
  std::array<std::byte, kPageBytes> old{};
  if (source == FlashPage::kNone || cache.Copy(source, {0, kPageBytes}, old.data(), false)) {
    return {source, ChangedLines(old.data(), fresh), fresh};
  }
  // Past the data, flash may hold what a truncate cut off.
  uint64_t dirty = LinesOf(block.written, index) | LinesOf({block.data_bytes, kBlockBytes}, index);
  for (const Interval range : block.state.ranges()) dirty |= LinesOf(range, index);
  return {source, dirty, fresh};
}

}  // namespace mssdfs
