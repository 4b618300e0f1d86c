#include "tools/crashtest/outcomes.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>

namespace mssdfs::crashtest {
namespace {

// Up to these, every subset is tried.
constexpr uint64_t kFewWords = 5;
constexpr uint64_t kFewLines = 4;
// Up to this many lines each is kept alone and lost alone. Beyond it, this many of them are.
constexpr uint64_t kSingles = 16;
constexpr uint64_t kRandomSubsets = 4;
constexpr uint64_t kTornSubsets = 6;
// Where stores share a line, this many of the oldest are also lost alone.
constexpr uint64_t kSingleStores = 4;

}  // namespace

Outcomes::Outcomes(std::span<const WriteCache::Store> at_risk, uint64_t seed)
    : at_risk_(at_risk), seed_(seed) {
  std::vector<uint32_t> starts;
  for (const WriteCache::Store& store : at_risk) {
    starts.push_back(store.event->word);
    words_ += std::popcount(store.event->mask);
  }
  line_of_ = starts;
  std::sort(starts.begin(), starts.end());
  starts.erase(std::unique(starts.begin(), starts.end()), starts.end());
  lines_ = starts.size();
  for (uint32_t& line : line_of_) {
    line = std::lower_bound(starts.begin(), starts.end(), line) - starts.begin();
  }
}

uint64_t Outcomes::WholeLineOutcomes() const {
  if (lines_ <= kFewLines) return uint64_t{1} << lines_;
  return 2 + 2 * std::min(lines_, kSingles) + kRandomSubsets;
}

uint64_t Outcomes::size() const {
  if (words_ <= kFewWords) return uint64_t{1} << words_;
  const uint64_t single_stores = at_risk_.size() > lines_ ? at_risk_.size() : 0;
  return WholeLineOutcomes() + kTornSubsets + std::min(single_stores, kSingleStores);
}

PersistedWords Outcomes::OfWords(uint64_t subset) const {
  PersistedWords persisted(at_risk_.size());
  for (size_t i = 0; i < persisted.size(); i++) {
    for (uint32_t word = 0; word < kLineWords; word++) {
      if ((at_risk_[i].event->mask >> word & 1) == 0) continue;
      persisted[i] |= (subset & 1) << word;
      subset >>= 1;
    }
  }
  return persisted;
}

std::vector<bool> Outcomes::KeptLines(uint64_t number, Prng& prng) const {
  std::vector<bool> kept(lines_, number % 2 != 0);
  if (lines_ <= kFewLines) {
    for (uint64_t line = 0; line < lines_; line++) kept[line] = (number >> line & 1) != 0;
  } else if (number >= 2 + 2 * std::min(lines_, kSingles)) {
    for (uint64_t line = 0; line < lines_; line++) kept[line] = prng.OneIn(2);
  } else if (number >= 2) {
    // Metadata has the lowest addresses, and a write's unaligned ends are its first and last lines.
    const uint64_t single = number / 2 - 1;
    uint64_t line = single;
    if (lines_ > kSingles && single >= kSingles / 2) {
      line = single == kSingles - 1 ? lines_ - 1 : prng.Below(lines_);
    }
    kept[line].flip();
  }
  return kept;
}

PersistedWords Outcomes::operator[](uint64_t number) const {
  if (words_ <= kFewWords) return OfWords(number);
  Prng prng(Mix(seed_, number));
  PersistedWords persisted(at_risk_.size());
  if (number < WholeLineOutcomes()) {
    const std::vector<bool> kept = KeptLines(number, prng);
    for (size_t i = 0; i < persisted.size(); i++) {
      persisted[i] = kept[line_of_[i]] ? at_risk_[i].event->mask : 0;
    }
    return persisted;
  }
  if (number >= WholeLineOutcomes() + kTornSubsets) {
    for (size_t i = 0; i < persisted.size(); i++) persisted[i] = at_risk_[i].event->mask;
    persisted[number - WholeLineOutcomes() - kTornSubsets] = 0;
    return persisted;
  }
  // Half of these tear every store, and half about one.
  const uint64_t rarity = number % 2 == 0 ? 1 : persisted.size();
  for (size_t i = 0; i < persisted.size(); i++) {
    persisted[i] = at_risk_[i].event->mask & (prng.OneIn(rarity) ? prng.Next() : UINT8_MAX);
  }
  return persisted;
}

std::string Outcomes::Describe(const PersistedWords& persisted) const {
  constexpr uint64_t kMostListed = 8;
  std::string list;
  uint64_t lost = 0;
  for (size_t i = 0; i < persisted.size(); i++) {
    const Event& store = *at_risk_[i].event;
    if (persisted[i] == store.mask || ++lost > kMostListed) continue;
    if (store.kind == Event::kSectorWrite) {
      list += fmt::format("\n    sector {}", (store.word - kFirstFlashWord) / kSectorWords);
    } else {
      list += fmt::format("\n    line {:#x}, words {:08b}{}", store.word * kWordBytes,
                          store.mask & ~persisted[i],
                          at_risk_[i].flushers != 0 ? "" : ", never flushed");
    }
  }
  if (lost > kMostListed) list += fmt::format("\n    and {} more", lost - kMostListed);
  return fmt::format("{} of the {} stores at risk are lost{}", lost, persisted.size(), list);
}

}  // namespace mssdfs::crashtest
