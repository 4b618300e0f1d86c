// A formatted zone, with the page table's functions as methods.
#ifndef TESTS_PPT_TEST_ZONE_H_
#define TESTS_PPT_TEST_ZONE_H_

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "ppt/ppt.h"
#include "tests/ppt/test_media.h"

namespace mssdfs {

inline constexpr uint64_t kHugePages = PPT_HUGE_PAGES;
inline constexpr uint64_t kGigaPages = kHugePages * PPT_TABLE_ENTRIES;
inline constexpr uint64_t kTopPages = kGigaPages * PPT_TABLE_ENTRIES;

constexpr uint64_t GroupSpacePage(uint64_t group) {
  return PPT_FIRST_GROUP_SPACE + group * PPT_GROUP_SPACE_PAGES;
}

// A divided table has a host in which one thread plays every writer.
class TestZone {
 public:
  // Virtual pages in ascending order, each with its page in the zone.
  using Translations = std::vector<std::pair<uint64_t, uint64_t>>;

  explicit TestZone(uint64_t pages, uint64_t groups = 0);

  ppt* table() { return &table_; }
  TestMedia& media() { return media_; }
  uint64_t free_pages() const { return ppt_free_pages(&table_); }
  // What the last Reserve() added, or the last Swap() exchanged.
  uint64_t count() const { return count_; }

  // This leaves the table without a host.
  int Open() { return ppt_open(&table_, media_.base(), media_.bytes(), &media_); }
  int Divide(uint64_t groups);
  // Formats the first pages of the media anew, to leave room for Grow().
  int FormatPart(uint64_t pages);
  int Grow(uint64_t pages);
  // Forgets the volatile handle, as a new process would, and recovers.
  int Restart();
  // For a table that fills the media, and was formatted with so many pages if it has grown.
  int RestoreHeader(uint64_t groups, uint64_t formatted_pages = 0);
  int Reserve(uint64_t first, uint64_t pages, uint32_t flags = 0, uint64_t keep_free = 0);
  int Release(uint64_t first, uint64_t pages) { return ppt_release(&table_, first, pages); }
  int Swap(uint64_t a, uint64_t b, uint64_t pages, uint64_t flag = PPT_NO_FLAG);
  std::vector<ppt_problem> Check(bool repair = false);

  // These do as the media's, and see to the volatile state too.
  void Checkpoint();
  void RollBack();
  // The writer, who has these logs, stays where StopAt() said. They are busy until Repair().
  void Freeze(ppt_logs logs);
  int Repair();

  // The start of a virtual page, or null for a hole or a damaged entry.
  uint64_t* Words(uint64_t virtual_page) const;
  // The entry at `level` on the way to a page. The tables above it must exist.
  uint64_t* Entry(uint64_t virtual_page, int level) const;
  // All of them, or those before the first damaged entry.
  Translations Translate() const;

 private:
  struct Volatile {
    ppt_shared shared;
    ppt_cursors cursors;
  };
  struct PPT_LINE_ALIGNED Host {
    uint8_t scratch[PPT_MAX_GROUPS * PPT_PAGE_SIZE];
    ppt_shared shared;
    Volatile at_checkpoint;
    Volatile at_stop;
  };

  void Share();
  void Save(Volatile& to) const { to = {host_->shared, table_.cursors}; }
  void Restore(const Volatile& from);

  TestMedia media_;
  std::unique_ptr<Host> host_ = std::make_unique<Host>();
  ppt_logs frozen_{};
  ppt table_{};
  uint64_t count_ = 0;
};

}  // namespace mssdfs

#endif  // TESTS_PPT_TEST_ZONE_H_
