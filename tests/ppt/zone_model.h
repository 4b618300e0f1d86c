// What a zone should hold: for each backed virtual page, the tag in its first word.
#ifndef TESTS_PPT_ZONE_MODEL_H_
#define TESTS_PPT_ZONE_MODEL_H_

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "tests/ppt/test_zone.h"
#include "tests/support/random.h"

namespace mssdfs {

// Random operations stay clear of this page, which holds the flag of every swap.
inline constexpr uint64_t kFlagPage = 7;
inline constexpr uint64_t kFlagWord = 9;

struct ZoneOperation {
  enum Kind { kReserve, kRelease, kSwap } kind;
  uint64_t a;
  uint64_t b;
  uint64_t pages;

  // Ranges near the edges of tables at every level. None reserves more than `most_reserved`.
  static ZoneOperation Choose(Random& random, uint64_t most_reserved);
  // The same for a table of four groups: mostly within one group's space, and otherwise anywhere.
  static ZoneOperation ChooseForGroups(Random& random, uint64_t most_reserved);
  static ZoneOperation ChooseInGroup(Random& random, uint64_t most_reserved, uint64_t group);
  ppt_logs LogsIn(TestZone& zone) const;
  int RunOn(TestZone& zone) const;
  std::string ToString() const;
};

// Virtual pages in ascending order, each with its tag. A newly reserved page has the tag 0.
using ZoneContent = std::vector<std::pair<uint64_t, uint64_t>>;

ZoneContent ReadContent(const TestZone& zone);
ZoneContent ContentAfter(ZoneContent content, const ZoneOperation& operation);
// Gives each untagged page a tag of its own, in the zone and in `content`.
void TagNewPages(TestZone& zone, ZoneContent& content, Random& random);

}  // namespace mssdfs

#endif  // TESTS_PPT_ZONE_MODEL_H_
