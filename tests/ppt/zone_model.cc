#include "tests/ppt/zone_model.h"

#include <algorithm>

namespace mssdfs {
namespace {

// How far before an edge a range starts.
uint64_t ChooseLead(Random& random) {
  return random.Below(3) * kHugePages + (random.OneIn(2) ? 0 : random.Skewed(kHugePages));
}

uint64_t ChooseLength(Random& random, uint64_t most) {
  if (random.OneIn(3)) return std::min(most, random.Between(1, 3) * kHugePages);
  return random.OneIn(2) ? random.Skewed(most) : random.Between(1, most);
}

ZoneOperation ChooseNear(std::initializer_list<uint64_t> edges, Random& random,
                         uint64_t most_reserved) {
  using enum ZoneOperation::Kind;
  for (;;) {
    const ZoneOperation::Kind kind = random.Pick({kReserve, kReserve, kRelease, kSwap, kSwap});
    const uint64_t lead = ChooseLead(random);
    const uint64_t a = random.Pick(edges) - lead;
    const uint64_t b = random.Pick(edges) - (random.OneIn(2) ? lead : ChooseLead(random));
    uint64_t pages = ChooseLength(random, kind == kReserve ? most_reserved : 4 * kHugePages);
    if (kind != kReserve && random.OneIn(6)) pages += random.Pick({kGigaPages, kTopPages});
    const bool overlap = kind == kSwap && a < b + pages && b < a + pages;
    if (!overlap && std::max(a, b) + pages <= PPT_VIRTUAL_PAGES) return {kind, a, b, pages};
  }
}

}  // namespace

ZoneOperation ZoneOperation::Choose(Random& random, uint64_t most_reserved) {
  return ChooseNear({8 * kHugePages, kGigaPages, 3 * kGigaPages, kTopPages, 3 * kTopPages,
                     PPT_VIRTUAL_PAGES - 4 * kHugePages},
                    random, most_reserved);
}

ZoneOperation ZoneOperation::ChooseInGroup(Random& random, uint64_t most_reserved, uint64_t group) {
  const uint64_t first = GroupSpacePage(group);
  return ChooseNear({first + 8 * kHugePages, first + 3 * kGigaPages}, random, most_reserved);
}

ZoneOperation ZoneOperation::ChooseForGroups(Random& random, uint64_t most_reserved) {
  if (random.OneIn(2)) return ChooseInGroup(random, most_reserved, random.Below(3));
  return ChooseNear({kTopPages, GroupSpacePage(0), GroupSpacePage(0) + 8 * kHugePages,
                     GroupSpacePage(1) + 3 * kGigaPages, GroupSpacePage(2), GroupSpacePage(4)},
                    random, most_reserved);
}

ppt_logs ZoneOperation::LogsIn(TestZone& zone) const {
  return ppt_join_logs(ppt_logs_of(zone.table(), a, pages),
                       ppt_logs_of(zone.table(), kind == kSwap ? b : a, pages));
}

int ZoneOperation::RunOn(TestZone& zone) const {
  if (kind == kReserve) return zone.Reserve(a, pages, PPT_RESERVE_ZERO);
  if (kind == kRelease) return zone.Release(a, pages);
  return zone.Swap(a, b, pages, kFlagPage * PPT_PAGE_SIZE + kFlagWord * sizeof(uint64_t));
}

std::string ZoneOperation::ToString() const {
  const std::string range = std::to_string(pages) + " pages at " + std::to_string(a);
  if (kind == kSwap) return "swap " + range + " and " + std::to_string(b);
  return (kind == kReserve ? "reserve " : "release ") + range;
}

ZoneContent ReadContent(const TestZone& zone) {
  ZoneContent content = zone.Translate();
  for (auto& [virtual_page, tag] : content) tag = *zone.Words(virtual_page);
  return content;
}

ZoneContent ContentAfter(ZoneContent content, const ZoneOperation& operation) {
  const auto [kind, a, b, pages] = operation;
  if (kind == ZoneOperation::kRelease) {
    std::erase_if(content,
                  [&](const auto& page) { return page.first - operation.a < operation.pages; });
    return content;
  }
  if (kind == ZoneOperation::kReserve) {
    for (uint64_t i = 0; i < pages; ++i) content.emplace_back(a + i, 0);
  } else {
    for (auto& [virtual_page, tag] : content) {
      if (virtual_page - a < pages) {
        virtual_page += b - a;
      } else if (virtual_page - b < pages) {
        virtual_page += a - b;
      }
    }
  }
  // A page that was backed already comes before its duplicate, and so stays.
  std::stable_sort(content.begin(), content.end(),
                   [](const auto& x, const auto& y) { return x.first < y.first; });
  content.erase(std::unique(content.begin(), content.end(),
                            [](const auto& x, const auto& y) { return x.first == y.first; }),
                content.end());
  return content;
}

void TagNewPages(TestZone& zone, ZoneContent& content, Random& random) {
  for (auto& [virtual_page, tag] : content) {
    if (tag != 0) continue;
    tag = random.Next() | 1;
    zone.media().Put(zone.Words(virtual_page), tag);
  }
}

}  // namespace mssdfs
