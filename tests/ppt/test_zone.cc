#include "tests/ppt/test_zone.h"

#include <gtest/gtest.h>

#include <cstring>

namespace mssdfs {

TestZone::TestZone(uint64_t pages) : media_(pages * PPT_PAGE_SIZE) {
  EXPECT_EQ(ppt_format(&table_, media_.base(), media_.bytes(), &media_), 0);
}

int TestZone::Restart() {
  std::memset(&table_, 0xa5, sizeof(table_));
  const int error = Open();
  return error != 0 ? error : ppt_recover(&table_);
}

int TestZone::Reserve(uint64_t first, uint64_t pages, uint32_t flags, uint64_t keep_free) {
  const ppt_reservation request = {first, pages, keep_free, flags};
  return ppt_reserve(&table_, &request, &count_);
}

int TestZone::Swap(uint64_t a, uint64_t b, uint64_t pages, uint64_t flag) {
  const ppt_swap request = {a, b, pages, flag};
  return ppt_pswap(&table_, &request, &count_);
}

std::vector<ppt_problem> TestZone::Check(bool repair) {
  std::vector<uint64_t> seen(table_.pages / 64);
  struct Found {
    std::vector<ppt_problem> problems;
    std::vector<ppt_word> right;
    std::vector<std::pair<uint64_t*, uint64_t>> wrong;
    uint8_t* base;
  } found{{}, {}, {}, table_.base};
  const auto report = [](void* context, ppt_problem problem, uint64_t) {
    static_cast<Found*>(context)->problems.push_back(problem);
  };
  const auto mend = [](void* context, uint64_t* word, uint64_t value) {
    Found& draft = *static_cast<Found*>(context);
    const uint64_t offset = reinterpret_cast<uint8_t*>(word) - draft.base;
    draft.right.push_back({offset, value});
    draft.wrong.emplace_back(word, std::exchange(*word, value));
  };
  const ppt_checker checker = {seen.data(), repair ? +mend : nullptr, report, &found};
  const uint64_t count = ppt_check(&table_, &checker);
  EXPECT_EQ(count, found.problems.size());
  // As fsck does, it takes the draft back and makes the changes through the log.
  for (const auto& [word, value] : found.wrong) *word = value;
  if (repair) ppt_rewrite(&table_, found.right.data(), found.right.size());
  return found.problems;
}

uint64_t* TestZone::Words(uint64_t virtual_page) const {
  ppt_run run{};
  if (ppt_lookup(&table_, virtual_page, &run) != 0 || run.page == 0) return nullptr;
  return ppt_page(&table_, run.page);
}

uint64_t* TestZone::Entry(uint64_t virtual_page, int level) const {
  uint64_t page = PPT_ROOT_PAGE;
  for (int above = PPT_TOP_LEVEL; above > level; --above) {
    page = ppt_page(&table_, page)[ppt_index(virtual_page, above)] >> PPT_PAGE_SHIFT;
  }
  return ppt_page(&table_, page) + ppt_index(virtual_page, level);
}

TestZone::Translations TestZone::Translate() const {
  Translations translations;
  ppt_run run{};
  for (uint64_t at = 0; ppt_lookup(&table_, at, &run) == 0; at += run.pages) {
    for (uint64_t i = 0; run.page != 0 && i < run.pages; ++i) {
      translations.emplace_back(at + i, run.page + i);
    }
  }
  return translations;
}

}  // namespace mssdfs
