#include "ulibfs/device/memory/seals.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/device/memory/table_walk.h"

namespace mssdfs {
namespace {

using PageLines = std::array<ParityLine, kPageBytes / kLineBytes>;

// For the chunks that the table does not cover. Nothing stores to it.
constinit std::array<uint64_t, kChunkPages> words_of_no_chunk{};

// Null for a hole. It checks no seal.
std::byte* LocateUnchecked(const Seals::Zone& zone, VirtualAddress address) {
  ppt_run run;
  if (ppt_lookup(&zone.table, Raw(address) / kPageBytes, &run) != 0 || run.page == 0)
    return nullptr;
  if (zone.window != nullptr) return zone.window + Raw(address);
  return reinterpret_cast<std::byte*>(ppt_page(&zone.table, run.page)) + Raw(address) % kPageBytes;
}

void Toggle(ParityLine& line, const ParityLine& other) {
  for (size_t i = 0; i < line.size(); i++) line[i] ^= other[i];
}

ParityLine ParityOf(const PageLines& lines) {
  ParityLine parity{};
  for (const ParityLine& line : lines) Toggle(parity, line);
  return parity;
}

PageLines CopyOf(const std::byte* page) {
  PageLines lines;
  CopyRacily(lines.data(), page, kPageBytes);
  return lines;
}

}  // namespace

uint64_t Seals::Describe(const ppt& table, uint64_t pages) {
  uint32_t checksum = kChecksumStart;
  ppt_run run{};
  for (Interval rest = VirtualPagesOf(SealTableFor(pages)); !rest.empty();
       rest.begin += run.pages) {
    if (ppt_lookup(&table, rest.begin, &run) != 0 || run.page == 0) return 0;
    checksum = Checksum(&run.page, sizeof(run.page), checksum);
  }
  return pages << 32 | checksum;
}

Result<std::unique_ptr<Seals>> Seals::Open(const Zone& zone, Shared& shared, Checking checking) {
  auto* const header = reinterpret_cast<SealHeader*>(LocateUnchecked(zone, kSealHeaderAddress));
  const uint64_t table = header != nullptr ? ppt_load(&header->table) : 0;
  if (table == 0) return {nullptr};
  const uint64_t pages = table >> 32;
  if (pages > zone.table.pages || pages % kChunkPages != 0 || Describe(zone.table, pages) != table)
    return Damaged("the table of seals is damaged; `mssdfs fsck --repair` restores it");
  const uint64_t bytes = DivideUp(zone.most_pages, kChunkPages) * sizeof(Chunk) + zone.most_pages;
  Mapping zeros = TRY(Mapping::OfZeros(AlignUp(bytes, kPageBytes)));
  return {std::unique_ptr<Seals>(new Seals(zone, shared, checking, header, std::move(zeros)))};
}

Seals::Seals(const Zone& zone, Shared& shared, Checking checking, SealHeader* header, Mapping zeros)
    : zone_(zone),
      shared_(shared),
      checking_(checking),
      header_(header),
      pages_(header->table >> 32),
      zeros_(std::move(zeros)),
      chunks_(reinterpret_cast<Chunk*>(zeros_.data())),
      marks_(reinterpret_cast<std::atomic<uint8_t>*>(chunks_ +
                                                     DivideUp(zone.most_pages, kChunkPages))) {
  // Open has just seen where they lie, and later damage to the page table must not move them.
  for (uint64_t chunk = 0; chunk * kChunkPages < zone.most_pages; chunk++) {
    chunks_[chunk].words =
        chunk * kChunkPages < pages_
            ? reinterpret_cast<uint64_t*>(LocateUnchecked(zone, SealWordsAddress(chunk)))
            : words_of_no_chunk.data();
  }
}

void Seals::Note(uint64_t& word, uint64_t value) const {
  if (ppt_load(&word) == value) return;
  zone_.persistence.Store(&word, value);
  zone_.persistence.Flush(&word, sizeof(word), Site::kSealFlush);
}

uint64_t* Seals::LocateWord(uint64_t page) const {
  Chunk& chunk = ChunkOf(page);
  uint64_t* const words = chunk.words.load(std::memory_order_relaxed);
  const uint64_t now = epoch() + 1;
  if (chunk.surveyed_in.load(std::memory_order_relaxed) != now) {
    const auto is_open = [](const uint64_t& word) { return ppt_load(&word) == kUnsealed; };
    if (std::all_of(words, words + kChunkPages, is_open)) chunk.open_in = now;
    chunk.surveyed_in = now;
  }
  return words + page % kChunkPages;
}

// ---- Checking ----

std::optional<uint32_t> Seals::ChecksumOf(uint64_t page) const {
  const uint64_t word = WordOf(page);
  if (KindOfSeal(page, word) == SealKind::kNone) return {};
  return static_cast<uint32_t>(word);
}

// A writer takes the seal off before it stores. So a page is damaged only if it has the same wrong
// bytes twice, under one word.
Seals::Verdict Seals::Compare(Page page) const {
  std::pair<uint64_t, uint32_t> last{kUnsealed, 0};
  for (bool tried_parity = false;;) {
    const uint64_t word = WordOf(page.number);
    const SealKind kind = KindOfSeal(page.number, word);
    if (kind == SealKind::kNone) return Verdict::kSound;
    const std::pair found{word, Checksum(BytesOf(page.number), kPageBytes)};
    if (found.second == static_cast<uint32_t>(word)) return Verdict::kSound;
    if (WordOf(page.number) != word || std::exchange(last, found) != found) continue;
    // Another thread may be mending it too, so there is one more look after a failure.
    if (kind == SealKind::kData || std::exchange(tried_parity, true)) return Verdict::kDamaged;
    if (MendByParity(page, static_cast<uint32_t>(word))) return Verdict::kMended;
  }
}

Seals::Verdict Seals::Check(Page page) const {
  const uint8_t now = mark();
  const Verdict verdict = checking_ == Checking::kOn ? Compare(page) : Verdict::kSound;
  if (verdict == Verdict::kMended) CountMended();
  marks_[page.number].store(verdict == Verdict::kDamaged ? 0 : now, std::memory_order_relaxed);
  return verdict;
}

// The parity says how a line has changed, and the checksum which line it was.
bool Seals::MendByParity(Page page, uint32_t checksum) const {
  const std::byte* const stored = LocateUnchecked(zone_, ParityAddress(page.number));
  if (stored == nullptr) return false;
  PageLines lines = CopyOf(BytesOf(page.number));
  ParityLine change;
  CopyRacily(change.data(), stored, sizeof(change));
  Toggle(change, ParityOf(lines));
  for (ParityLine& line : lines) {
    Toggle(line, change);
    if (Checksum(lines.data(), kPageBytes) == checksum)
      return Restore(page, reinterpret_cast<const std::byte*>(lines.data()));
    Toggle(line, change);
  }
  return false;
}

// It has no lock, so it replaces only the wrong words that it has seen under the seal.
bool Seals::Restore(Page page, const std::byte* bytes) const {
  if (zone_.window != nullptr && !page.address) return false;
  const uint64_t seal = WordOf(page.number);
  if (ChecksumOf(page.number) != Checksum(bytes, kPageBytes)) return false;
  uint64_t* const words =
      zone_.window != nullptr
          ? reinterpret_cast<uint64_t*>(zone_.window + AlignDown(Raw(*page.address), kPageBytes))
          : ppt_page(&zone_.table, page.number);
  for (size_t i = 0; i < kPageBytes / sizeof(uint64_t); i++) {
    uint64_t right = 0;
    std::memcpy(&right, bytes + i * sizeof(right), sizeof(right));
    const uint64_t found = ppt_load(words + i);
    if (WordOf(page.number) != seal) break;
    if (found != right && zone_.persistence.StoreIf(words + i, found, right))
      zone_.persistence.Flush(words + i, sizeof(right), Site::kMendFlush);
  }
  zone_.persistence.Fence(Site::kMendFence);
  return true;
}

void Seals::CountMended() const {
  Note(header_->mended_pages, ppt_load(&header_->mended_pages) + 1);
}

Seals::Verdict Seals::Inspect(Page page) const {
  uint64_t* const word = LocateWord(page.number);
  const uint64_t seen = ppt_load(word);
  const SealKind kind = KindOfSeal(page.number, seen);
  if (kind == SealKind::kNone) {
    if (seen == kUnsealed || seen == kUnsealing || seen == kSealPending) return Verdict::kSound;
    Note(header_->state, SealHeader::kSomeUnsealed);
    zone_.persistence.StoreIf(word, seen, kUnsealed);
    zone_.persistence.Flush(word, sizeof(*word), Site::kMendFlush);
    zone_.persistence.Fence(Site::kMendFence);
    return Verdict::kMended;
  }
  const Verdict verdict = Compare(page);
  const std::byte* const stored = LocateUnchecked(zone_, ParityAddress(page.number));
  if (verdict != Verdict::kSound || kind == SealKind::kData || stored == nullptr) return verdict;
  const PageLines lines = CopyOf(BytesOf(page.number));
  const ParityLine parity = ParityOf(lines);
  if (std::memcmp(stored, parity.data(), sizeof(parity)) == 0 ||
      Checksum(lines.data(), kPageBytes) != static_cast<uint32_t>(seen)) {
    return Verdict::kSound;
  }
  StoreParity(page.number, parity);
  zone_.persistence.Fence(Site::kMendFence);
  return Verdict::kMended;
}

// ---- Sealing ----

void Seals::ForEachPage(Interval virtual_pages, FunctionRef<bool(Page, uint64_t)> visit) const {
  for (Interval rest = BitmapPagesOf(zone_.table).Within({0, pages_});
       virtual_pages.begin == 0 && !rest.empty(); rest.begin++) {
    visit({rest.begin}, 0);
  }
  const auto visit_table = [&](uint64_t page, uint64_t first) {
    return page >= pages_ || visit({page}, first);
  };
  WalkTables(zone_.table, virtual_pages, visit_table, [&](Interval pages, uint64_t first) {
    for (; !pages.empty() && pages.begin < pages_; pages.begin++, first++) {
      const VirtualAddress address{first * kPageBytes};
      if (IsSealable(address)) visit({pages.begin, address}, first);
    }
  });
}

bool Seals::IsInPlace(Page page, uint64_t first) const {
  if (!page.address && !BitmapPagesOf(zone_.table).Within({page.number, page.number + 1}).empty())
    return true;
  ppt_run run{};
  const bool found = ppt_lookup(&zone_.table, first, &run) == 0;
  return page.address ? found && run.page == page.number
                      : std::ranges::count(run.tables, page.number) != 0;
}

void Seals::Announce(uint64_t page) const {
  uint64_t* const word = LocateWord(page);
  if (ppt_load(word) == kUnsealing) {
    // Its writer may have died.
    Unsealing unsealing(*this);
    unsealing.Add(page);
    unsealing.Finish();
  }
  const uint64_t seen = ppt_load(word);
  if (seen != kSealPending && seen != kUnsealing && KindOfSeal(page, seen) == SealKind::kNone)
    zone_.persistence.StoreIf(word, seen, kSealPending);
}

void Seals::StoreParity(uint64_t page, const ParityLine& parity) const {
  if (std::byte* const place = LocateUnchecked(zone_, ParityAddress(page)))
    zone_.persistence.Copy(place, parity.data(), sizeof(parity), Site::kSealFlush);
}

uint64_t Seals::Seal(std::span<const Candidate> pages) const {
  Persistence& persistence = zone_.persistence;
  std::vector<uint64_t> words;
  words.reserve(pages.size());
  for (const auto [page, kind] : pages) {
    uint32_t checksum = 0;
    if (kind == SealKind::kData) {
      checksum = Checksum(BytesOf(page), kPageBytes);
    } else {
      const PageLines lines = CopyOf(BytesOf(page));
      checksum = Checksum(lines.data(), kPageBytes);
      StoreParity(page, ParityOf(lines));
    }
    // A killed writer may have left some of its stores in the cache alone.
    persistence.Flush(BytesOf(page), kPageBytes, Site::kSealFlush);
    words.push_back(SealWord(page, kind, checksum));
  }
  // The bytes and the parity are durable before the words that vouch for them.
  persistence.Fence(Site::kSealFence);
  if (!persistence.Health().ok()) return 0;
  uint64_t sealed = 0;
  for (size_t i = 0; i < pages.size(); i++)
    sealed += persistence.StoreIf(LocateWord(pages[i].page), kSealPending, words[i]) ? 1 : 0;
  for (const Candidate candidate : pages)
    persistence.Flush(LocateWord(candidate.page), sizeof(uint64_t), Site::kSealFlush);
  return sealed;
}

// ---- Unsealing ----

void Seals::Unsealing::Add(uint64_t page) {
  Persistence& persistence = seals_.zone_.persistence;
  uint64_t* const word = seals_.LocateWord(page);
  for (uint64_t seen = 0; (seen = ppt_load(word)) != kUnsealed;) {
    // Until the loss of a seal is durable, the word keeps other writers away too.
    const bool was_sealed = seen == kUnsealing || KindOfSeal(page, seen) != SealKind::kNone;
    if (!persistence.StoreIf(word, seen, was_sealed ? kUnsealing : kUnsealed)) continue;
    if (was_sealed) words_.push_back(word);
    return;
  }
}

void Seals::Unsealing::Add(Interval pages) {
  while (!pages.empty()) {
    Interval part = pages.Within({0, AlignUp(pages.begin + 1, kChunkPages)});
    pages.begin = part.end;
    if (seals_.CountOpen(part) != 0) continue;
    for (; !part.empty(); part.begin++) Add(part.begin);
  }
}

bool Seals::Unsealing::AddIfSound(Page page) {
  if (seals_.IsOpen(page.number)) return true;
  if (seals_.Check(page) == Verdict::kDamaged) return false;
  Add(page.number);
  return true;
}

void Seals::Unsealing::Finish() {
  if (words_.size() == 0) return;
  Persistence& persistence = seals_.zone_.persistence;
  seals_.Note(seals_.header_->state, SealHeader::kSomeUnsealed);
  for (const uint64_t* word : words_) persistence.Flush(word, sizeof(*word), Site::kUnsealFlush);
  // The seals are gone for good before their pages change.
  persistence.Fence(Site::kUnsealFence);
  for (uint64_t* word : words_) persistence.StoreIf(word, kUnsealing, kUnsealed);
  words_.clear();
}

}  // namespace mssdfs
