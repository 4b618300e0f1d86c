#include "ulibfs/device/memory/seals.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "ulibfs/base/checksum.h"
#include "ulibfs/device/memory/parity.h"
#include "ulibfs/device/memory/table_walk.h"

namespace mssdfs {
namespace {

// For the chunks that the table does not cover, or whose words the device has lost. Nothing stores
// to it.
constinit std::array<uint64_t, kChunkPages> words_of_no_chunk{};

// Null for a hole, and for a line that cannot be read. It checks no seal.
std::byte* LocateUnchecked(const Seals::Zone& zone, VirtualAddress address) {
  std::byte* found = nullptr;
  const bool readable = zone.persistence.guard().Try([&] {
    ppt_run run;
    if (ppt_lookup(&zone.table, Raw(address) / kPageBytes, &run) != 0 || run.page == 0) return;
    std::byte* const in_zone =
        reinterpret_cast<std::byte*>(ppt_page(&zone.table, run.page)) + Raw(address) % kPageBytes;
    found = zone.window != nullptr ? zone.window + Raw(address) : in_zone;
    if (zone.persistence.guard().active()) PoisonGuard::Touch(in_zone);
  });
  return readable ? found : nullptr;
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
  uint64_t described = 0;
  if (pages <= zone.table.pages && pages % kChunkPages == 0 &&
      !zone.persistence.guard().Try([&] { described = Describe(zone.table, pages); }))
    return Error{EIO, "the device has lost a page of the page table"};
  if (described != table)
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
                                                     DivideUp(zone.most_pages, kChunkPages))),
      era_(epoch() >> kEraShift) {
  // Open has just seen where they lie, and later damage to the page table must not move them.
  for (uint64_t chunk = 0; chunk * kChunkPages < zone.most_pages; chunk++) {
    std::byte* const words =
        chunk * kChunkPages < pages_ ? LocateUnchecked(zone, SealWordsAddress(chunk)) : nullptr;
    chunks_[chunk].words =
        words != nullptr ? reinterpret_cast<uint64_t*>(words) : words_of_no_chunk.data();
  }
}

void Seals::Note(uint64_t& word, uint64_t value) const {
  if (ppt_load(&word) == value) return;
  zone_.persistence.Store(&word, value);
  zone_.persistence.Flush(&word, sizeof(word), Site::kSealFlush);
}

void Seals::Survey(Chunk& chunk) const {
  const uint64_t now = epoch() + 1;
  const uint64_t* const words = chunk.words.load(std::memory_order_relaxed);
  const auto is_open = [](const uint64_t& word) { return ppt_load(&word) == kUnsealed; };
  if (std::all_of(words, words + kChunkPages, is_open)) chunk.open_in = now;
  if (chunk.surveyed_in.load(std::memory_order_relaxed) != now) chunk.surveyed_in = now;
}

uint64_t* Seals::LocateWord(uint64_t page) const {
  Chunk& chunk = ChunkOf(page);
  if (chunk.surveyed_in.load(std::memory_order_relaxed) != epoch() + 1) {
    if (!guard().CanRead(chunk.words, kPageBytes)) chunk.words = words_of_no_chunk.data();
    Survey(chunk);
  }
  return chunk.words.load(std::memory_order_relaxed) + page % kChunkPages;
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
  if (!CanRead(page.number)) return Verdict::kDamaged;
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

void Seals::EraseOldMarks() const {
  const uint64_t era = epoch() >> kEraShift;
  for (uint64_t page = 0; page < zone_.most_pages; page++) {
    if (MarkOf(page) != 0) marks_[page].store(0, std::memory_order_relaxed);
  }
  era_ = era;
}

Seals::Verdict Seals::Check(Page page) const {
  if (mark() == kNoMark) EraseOldMarks();
  const uint8_t now = mark();
  const Verdict verdict = checking_ == Checking::kOn ? Compare(page) : Verdict::kSound;
  if (verdict == Verdict::kMended) CountMended();
  marks_[page.number].store(verdict == Verdict::kDamaged || now == kNoMark ? 0 : now,
                            std::memory_order_relaxed);
  return verdict;
}

bool Seals::MendByParity(Page page, uint32_t checksum) const {
  const std::byte* const stored = LocateUnchecked(zone_, ParityAddress(page.number));
  PageLines lines = LinesOfPage(BytesOf(page.number));
  return stored != nullptr && RestoreLine(lines, stored, checksum) != nullptr &&
         Restore(page, reinterpret_cast<const std::byte*>(lines.data()));
}

// It has no lock, so it replaces only the wrong words that it has seen under the seal.
bool Seals::Restore(Page page, const std::byte* bytes) const {
  if ((zone_.window != nullptr && !page.address) || !CanRead(page.number)) return false;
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
  if (!CanRead(page.number)) return Verdict::kDamaged;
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
  const PageLines lines = LinesOfPage(BytesOf(page.number));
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

uint64_t Seals::ForEachPage(uint64_t from, uint64_t most,
                            FunctionRef<bool(Page, uint64_t)> visit) const {
  for (Interval rest = BitmapPagesOf(zone_.table).Within({0, pages_}); from == 0 && !rest.empty();
       rest.begin++)
    visit({rest.begin}, 0);
  uint64_t next = kEnd;
  uint64_t visited = 0;
  const auto goes_on = [&](uint64_t first) {
    if (visited++ >= most && first > from) next = std::min(next, first);
    return next == kEnd;
  };
  const auto visit_table = [&](uint64_t page, uint64_t first) {
    return goes_on(first) && (page >= pages_ || visit({page}, first)) && CanRead(page);
  };
  WalkTables(zone_.table, {from, kEnd}, visit_table, [&](Interval pages, uint64_t first) {
    for (; !pages.empty() && pages.begin < pages_ && goes_on(first); pages.begin++, first++) {
      const VirtualAddress address{first * kPageBytes};
      if (IsSealable(address)) visit({pages.begin, address}, first);
    }
  });
  return next;
}

bool Seals::MayBePinned(uint64_t page) const {
  const ppt& table = zone_.table;
  return table.pins != nullptr && ppt_load(&table.pins->any) != 0 &&
         (ppt_load(&table.pinned[page / 64]) >> page % 64 & 1) != 0;
}

// Whoever takes a seal off after the walk has seen it changes the state too.
void Seals::Conclude() const {
  Note(header_->state, SealHeader::kSealing);
  bool all = true;
  ForEachPage(0, UINT64_MAX, [&](Page page, uint64_t /*first*/) {
    return all = all && KindOf(page.number) != SealKind::kNone;
  });
  if (all &&
      zone_.persistence.StoreIf(&header_->state, SealHeader::kSealing, SealHeader::kAllSealed))
    zone_.persistence.Flush(&header_->state, sizeof(uint64_t), Site::kSealFlush);
  zone_.persistence.Fence(Site::kSealFence);
}

bool Seals::IsInPlace(Page page, uint64_t first) const {
  if (!page.address && !BitmapPagesOf(zone_.table).Within({page.number, page.number + 1}).empty())
    return true;
  ppt_run run{};
  bool found = false;
  guard().Try([&] { found = ppt_lookup(&zone_.table, first, &run) == 0; });
  return page.address ? found && run.page == page.number
                      : std::ranges::count(run.tables, page.number) != 0 || !CanRead(page.number);
}

void Seals::Announce(uint64_t page) const {
  uint64_t* const word = LocateWord(page);
  if (word == &words_of_no_chunk[page % kChunkPages]) return;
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

void Seals::Seal(std::span<const Candidate> pages) const {
  Persistence& persistence = zone_.persistence;
  std::vector<uint64_t> words;
  words.reserve(pages.size());
  for (const auto [page, kind] : pages) {
    if (!CanRead(page)) {
      words.push_back(kUnsealed);
      continue;
    }
    uint32_t checksum = 0;
    if (kind == SealKind::kData) {
      checksum = Checksum(BytesOf(page), kPageBytes);
    } else {
      const PageLines lines = LinesOfPage(BytesOf(page));
      checksum = Checksum(lines.data(), kPageBytes);
      StoreParity(page, ParityOf(lines));
    }
    // A killed writer may have left some of its stores in the cache alone.
    persistence.Flush(BytesOf(page), kPageBytes, Site::kSealFlush);
    words.push_back(SealWord(page, kind, checksum));
  }
  // The bytes and the parity are durable before the words that vouch for them.
  persistence.Fence(Site::kSealFence);
  if (!persistence.Health().ok()) return;
  for (size_t i = 0; i < pages.size(); i++)
    persistence.StoreIf(LocateWord(pages[i].page), kSealPending, words[i]);
  for (const Candidate candidate : pages)
    persistence.Flush(LocateWord(candidate.page), sizeof(uint64_t), Site::kSealFlush);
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
    last_chunk_ = &seals_.ChunkOf(page);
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

// A chunk that has lost its last seal spares each later write a look at its word.
void Seals::Unsealing::Finish() {
  if (words_.size() != 0) RemoveSeals();
  if (last_chunk_ != nullptr) seals_.Survey(*std::exchange(last_chunk_, nullptr));
}

void Seals::Unsealing::RemoveSeals() {
  Persistence& persistence = seals_.zone_.persistence;
  seals_.Note(seals_.header_->state, SealHeader::kSomeUnsealed);
  for (const uint64_t* word : words_) persistence.Flush(word, sizeof(*word), Site::kUnsealFlush);
  // The seals are gone for good before their pages change.
  persistence.Fence(Site::kUnsealFence);
  for (uint64_t* word : words_) persistence.StoreIf(word, kUnsealing, kUnsealed);
  words_.clear();
}

}  // namespace mssdfs
