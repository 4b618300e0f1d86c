#include "ulibfs/check/page_table/reattach.h"

#include <algorithm>
#include <set>

namespace mssdfs {
namespace {

// The weights of the evidence that an orphan belongs in a slot. It must add up to kEnough.
constexpr int kWanted = 1;     // some owner lacks memory there
constexpr int kNeighbour = 2;  // the owner's next page follows it in the zone too
constexpr int kRequired = 4;   // it supplies exactly what must be there
constexpr int kSameBits = 4;   // the entry that was there differs in one byte at most
constexpr int kStray = -1;     // nothing may have memory there
constexpr int kRefuted = -6;   // the bitmap says that it is free
constexpr int kEnough = 3;
// By so much a choice must beat the next best to be certain.
constexpr int kClearLead = 3;

// These bound the work on a table that is mostly gone.
constexpr uint64_t kMostVacanciesPerWant = 1024;
constexpr uint64_t kMostPairs = 1 << 20;

bool DifferInOneByte(uint64_t a, uint64_t b) {
  return a == b || (a ^ b) >> AlignDown(std::countr_zero(a ^ b), 8) <= UINT8_MAX;
}

class Matching {
 public:
  Matching(const Storage& storage, const Expectations& expected, int level, TableDraft& draft)
      : storage_(storage), expected_(expected), level_(level), draft_(draft) {}

  std::vector<Reattachment> Run(std::span<const Orphan> orphans) {
    for (const Orphan& orphan : orphans) {
      if (orphan.level == level_) orphans_.push_back(&orphan);
    }
    if (orphans_.empty()) return {};
    FindVacancies();
    vacancy_left_.assign(vacancies_.size(), true);
    orphan_left_.assign(orphans_.size(), true);
    for (const TableSlot slot : vacancies_) {
      for (const Orphan* orphan : orphans_) {
        const int weight = Weigh(slot, *orphan);
        weights_.push_back(static_cast<int8_t>(weight < kEnough ? 0 : weight));
      }
    }
    // What is certain may bring new evidence to light, so guesses wait for the next round.
    if (AttachBestPairs(kClearLead)) return std::move(done_);
    while (AttachBestPairs(kClearLead) || AttachBestPairs(1) || AttachBestPairs(0)) continue;
    return std::move(done_);
  }

 private:
  static constexpr size_t kNone = SIZE_MAX;

  // The slots that were detached come first, then those that are required, as room allows.
  void FindVacancies() {
    std::set<TableSlot> found;
    const auto add = [&](TableSlot slot) {
      if (found.size() * orphans_.size() < kMostPairs && draft_.IsVacant(slot)) found.insert(slot);
    };
    for (const auto& [slot, entry] : draft_.detached()) {
      if (slot.level == level_) add(slot);
    }
    const uint64_t span = ppt_span(level_);
    for (const bool required : {true, false}) {
      for (const Expectations::Want& want : expected_.wants()) {
        if (want.required != required) continue;
        const uint64_t first = want.pages.begin / span;
        const uint64_t end = DivideUp(want.pages.end, span);
        for (uint64_t at = first; at < std::min(end, first + kMostVacanciesPerWant); at++) {
          add({level_, at * span});
        }
        add({level_, (end - 1) * span});
      }
    }
    vacancies_.assign(found.begin(), found.end());
  }

  int WeighShape(TableSlot slot, const Orphan& orphan) const {
    Expectations::Demand supplied;
    uint64_t pages = 0;
    for (const Interval part : orphan.shape) {
      const Interval placed{slot.first + part.begin, slot.first + part.end};
      if (!expected_.Allows(placed)) return kStray;
      supplied.wanted += expected_.DemandIn(placed).wanted;
      supplied.required += expected_.DemandIn(placed).required;
      pages += placed.size();
    }
    if (supplied.wanted == 0) return 0;
    const uint64_t required =
        expected_.DemandIn({slot.first, slot.first + ppt_span(level_)}).required;
    // Among many pages, it is no chance that each one falls on a hole.
    const int fit = level_ > 0 && supplied.wanted == pages ? kNeighbour : 0;
    return kWanted + fit + (required != 0 && supplied.required == required ? kRequired : 0);
  }

  // Null unless the slot would hold a page of one structure, rather than a table.
  const Expectations::Want* WantFor(TableSlot slot, uint64_t entry) const {
    return level_ == 0 || IsHugeEntry(entry) ? expected_.WantAt(slot.first) : nullptr;
  }

  int Weigh(TableSlot slot, const Orphan& orphan) const {
    int weight = WeighShape(slot, orphan) + (orphan.refuted ? kRefuted : 0);
    const auto old = draft_.detached().find(slot);
    if (old != draft_.detached().end() && DifferInOneByte(old->second, orphan.entry)) {
      weight += kSameBits;
    }
    const Expectations::Want* want = WantFor(slot, orphan.entry);
    if (want == nullptr) return weight;
    const uint64_t span = ppt_span(level_);
    for (const uint64_t step : {-span, span}) {
      const uint64_t next = slot.first + step;
      if (next >= want->structure.begin && next < want->structure.end &&
          draft_.EntryAt({level_, next}) == orphan.entry + step * kPageBytes) {
        weight += kNeighbour;
      }
    }
    const auto* page =
        reinterpret_cast<const std::byte*>(draft_.Entries(PageOfEntry(orphan.entry)).data());
    return weight + WeighContent(storage_, want->role, want->owner,
                                 (slot.first - want->structure.begin) * kPageBytes, page);
  }

  int Weight(size_t vacancy, size_t orphan) const {
    return vacancy == kNone || orphan == kNone ? 0 : weights_[vacancy * orphans_.size() + orphan];
  }

  // The best of those that are left, apart from one. kNone if none has enough evidence.
  template <typename WeightOf>
  static size_t Best(const std::vector<bool>& left, size_t but, const WeightOf& weight) {
    size_t best = kNone;
    for (size_t i = 0; i < left.size(); i++) {
      if (i != but && left[i] && weight(i) > weight(best)) best = i;
    }
    return best;
  }

  // Attaches each pair that beats its nearest rivals by `least_lead`. With no lead at all, only an
  // entry that was there is put back. Returns whether there was any.
  bool AttachBestPairs(int least_lead) {
    const size_t before = done_.size();
    for (size_t vacancy = 0; vacancy < vacancies_.size(); vacancy++) {
      const auto here = [&](size_t other) { return Weight(vacancy, other); };
      const size_t orphan = vacancy_left_[vacancy] ? Best(orphan_left_, kNone, here) : kNone;
      if (orphan == kNone) continue;
      if (least_lead == 0 && !draft_.detached().contains(vacancies_[vacancy])) continue;
      const size_t other_orphan = Best(orphan_left_, orphan, here);
      const auto elsewhere = [&](size_t other) { return Weight(other, orphan); };
      const size_t other_vacancy = Best(vacancy_left_, vacancy, elsewhere);
      const int lead = Lead(vacancy, orphan, other_vacancy, other_orphan);
      if (lead < least_lead) continue;
      const bool certain = lead >= kClearLead && !in_doubt_.contains(vacancy) &&
                           Weight(vacancy, orphan) > kWanted + kNeighbour;
      if (!certain && least_lead == kClearLead) continue;
      if (!certain && other_vacancy != kNone) in_doubt_.insert(other_vacancy);
      Attach(vacancy, orphan, certain ? Reattachment::kCertain : Reattachment::kLikeliest);
      if (!certain) Extend(vacancy, orphan);
      // A guess may settle others, which must get their turn before the next guess.
      if (least_lead < kClearLead && done_.size() != before) break;
    }
    return done_.size() != before;
  }

  // How much better it is to make this pair and pair the rivals, than to cross them over.
  int Lead(size_t vacancy, size_t orphan, size_t other_vacancy, size_t other_orphan) const {
    const int own = Weight(vacancy, orphan);
    const int crossed_row = Weight(vacancy, other_orphan);
    const int crossed_column = Weight(other_vacancy, orphan);
    const int rivals = Weight(other_vacancy, other_orphan);
    if (rivals == 0) return own - std::max(crossed_row, crossed_column);
    if (own < crossed_column) return -1;
    const int lead = own + rivals - crossed_row - crossed_column;
    // The rivals' own evidence counts only if they are the sole other pair.
    const bool two_by_two = std::count(vacancy_left_.begin(), vacancy_left_.end(), true) == 2 &&
                            std::count(orphan_left_.begin(), orphan_left_.end(), true) == 2;
    return two_by_two ? lead : std::min(lead, 2 * own - crossed_row - crossed_column);
  }

  void Attach(size_t vacancy, size_t orphan, Reattachment::Confidence confidence) {
    vacancy_left_[vacancy] = orphan_left_[orphan] = false;
    if (!draft_.Attach(vacancies_[vacancy], orphans_[orphan]->entry)) return;
    done_.push_back({vacancies_[vacancy], orphans_[orphan]->entry, confidence});
  }

  // Pages that follow one another in a structure mostly do so in the zone.
  void Extend(size_t vacancy, size_t orphan) {
    const Expectations::Want* want = WantFor(vacancies_[vacancy], orphans_[orphan]->entry);
    if (want == nullptr) return;
    for (const size_t step : {size_t{1}, SIZE_MAX}) {
      for (size_t next = vacancy + step, page = orphan + step;
           next < vacancies_.size() && page < orphans_.size(); next += step, page += step) {
        const uint64_t distance = (next - vacancy) * ppt_span(level_);
        const TableSlot slot = vacancies_[next];
        if (!vacancy_left_[next] || !orphan_left_[page] || Weight(next, page) == 0 ||
            slot.first != vacancies_[vacancy].first + distance ||
            orphans_[page]->entry != orphans_[orphan]->entry + distance * kPageBytes ||
            slot.first < want->structure.begin || slot.first >= want->structure.end) {
          break;
        }
        Attach(next, page, Reattachment::kLikeliest);
      }
    }
  }

  const Storage& storage_;
  const Expectations& expected_;
  const int level_;
  TableDraft& draft_;
  std::vector<TableSlot> vacancies_;
  std::vector<const Orphan*> orphans_;
  std::vector<int8_t> weights_;  // a row for each vacancy
  std::vector<bool> vacancy_left_;
  std::vector<bool> orphan_left_;
  std::set<size_t> in_doubt_;  // vacancies that lost an orphan to a guess
  std::vector<Reattachment> done_;
};

}  // namespace

std::vector<Reattachment> ReattachLevel(const Storage& storage, const Expectations& expected,
                                        std::span<const Orphan> orphans, int level,
                                        TableDraft& draft) {
  return Matching(storage, expected, level, draft).Run(orphans);
}

}  // namespace mssdfs
