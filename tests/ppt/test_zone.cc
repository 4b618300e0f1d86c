#include "tests/ppt/test_zone.h"

#include <gtest/gtest.h>

#include <cerrno>
#include <cstring>

namespace mssdfs {

TestZone::TestZone(uint64_t pages, uint64_t groups) : media_(pages * PPT_PAGE_SIZE) {
  media_.OnStop([this] { Save(host_->at_stop); });
  EXPECT_EQ(ppt_format(&table_, media_.base(), media_.bytes(), &media_), 0);
  if (groups != 0) {
    EXPECT_EQ(Divide(groups), 0);
  }
}

void TestZone::Share() {
  host_->shared = {};
  frozen_ = {};
  const auto reclaim = [](void* context, unsigned log) {
    TestZone& zone = *static_cast<TestZone*>(context);
    if (!ppt_logs_include(zone.frozen_, ppt_one_log(log))) ppt_yield(&zone.table_, log, false);
  };
  // No other thread is going to let go of anything.
  const auto wait = [](void*, unsigned, bool) { return -EBUSY; };
  const ppt_host host = {.shared = &host_->shared,
                         .free_estimate = &host_->shared.free_estimate,
                         .credit_is_hidden = false,
                         .scratch = host_->scratch,
                         .reclaim = reclaim,
                         .wait = wait,
                         .context = this};
  ppt_share(&table_, &host);
}

int TestZone::Divide(uint64_t groups) {
  const int error = ppt_divide(&table_, groups);
  if (error != 0) return error;
  Share();
  return ppt_recover(&table_);
}

int TestZone::FormatPart(uint64_t pages) {
  return ppt_format(&table_, media_.base(), pages * PPT_PAGE_SIZE, &media_);
}

int TestZone::Grow(uint64_t pages) {
  const int error = ppt_grow(&table_, pages * PPT_PAGE_SIZE);
  return error != 0 ? error : ppt_recover(&table_);
}

int TestZone::Restart() {
  std::memset(&table_, 0xa5, sizeof(table_));
  const int error = Open();
  if (error != 0) return error;
  Share();
  return ppt_recover(&table_);
}

void TestZone::Restore(const Volatile& from) {
  host_->shared = from.shared;
  table_.cursors = from.cursors;
}

void TestZone::Checkpoint() {
  media_.Checkpoint();
  Save(host_->at_checkpoint);
}

void TestZone::RollBack() {
  media_.RollBack();
  EXPECT_EQ(Open(), 0);
  Share();
  Restore(host_->at_checkpoint);
}

void TestZone::Freeze(ppt_logs logs) {
  if (media_.stopped()) Restore(host_->at_stop);
  media_.Kill();
  frozen_ = ppt_join_logs(frozen_, logs);
}

int TestZone::Repair() { return ppt_repair(&table_, std::exchange(frozen_, {})); }

int TestZone::RestoreHeader(uint64_t groups, uint64_t formatted_pages) {
  std::vector<uint64_t> seen(media_.bytes() / PPT_PAGE_SIZE / 64);
  const ppt_restoration how = {
      media_.bytes(), groups, seen.data(),
      formatted_pages != 0 ? formatted_pages * PPT_PAGE_SIZE : media_.bytes()};
  return ppt_restore_header(&table_, media_.base(), &how, &media_);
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
