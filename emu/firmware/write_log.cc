#include "emu/firmware/write_log.h"

#include <algorithm>

namespace mssdfs::firmware {
namespace {

// Enough to keep every channel busy, and few enough that the host's requests get in between.
constexpr uint64_t kPagesInStepPerChannel = 4;

}  // namespace

WriteLog::WriteLog(const Profile& profile, Media& media, Usage& usage, Ftl& ftl)
    : profile_(profile),
      media_(media),
      usage_(usage),
      ftl_(ftl),
      slots_(profile.log / kLineBytes),
      tx_slots_(profile.tx_log / sizeof(TxId)) {
  std::vector<TxId> committed(media.tx_log.begin(), media.tx_log.end());
  committed.push_back(TxId::kNone);
  std::sort(committed.begin(), committed.end());
  for (uint64_t position = media.log_head; position < media.log_tail; position++) {
    LogEntry& entry = At(position);
    entry.live &= std::binary_search(committed.begin(), committed.end(), entry.transaction);
    if (entry.live) Publish(position);
  }
}

bool WriteLog::Holds(PageNumber page) const {
  return !active_.ChunksOf(page).empty() || (cleaning_ && !cleaning_->index.ChunksOf(page).empty());
}

Time WriteLog::ReadLine(LineAddress address, Line& bytes, Time at) {
  std::optional<uint32_t> slot = active_.Find(address);
  if (!slot && cleaning_) slot = cleaning_->index.Find(address);
  if (slot) {
    bytes = media_.log[*slot].bytes;
    return at;
  }
  const Fetched page = ftl_.Read(address.page, at);
  std::memcpy(bytes.data(), BytesOf(page.data) + address.line * kLineBytes, kLineBytes);
  return page.done;
}

void WriteLog::Overlay(const LogIndex& index, PageNumber page, Page& bytes) const {
  for (const LogIndex::Chunk chunk : index.ChunksOf(page)) {
    for (uint32_t i = 0; i < chunk.lines; i++) {
      std::memcpy(&bytes[(chunk.line + i) * kLineBytes], media_.log[chunk.slot + i].bytes.data(),
                  kLineBytes);
    }
  }
}

Fetched WriteLog::ReadPage(PageNumber page, Time at) {
  Fetched fetched = ftl_.Read(page, at);
  if (!Holds(page)) return fetched;
  auto merged = CopyOfPage(BytesOf(fetched.data));
  if (cleaning_) Overlay(cleaning_->index, page, *merged);
  Overlay(active_, page, *merged);
  return {std::move(merged), fetched.done};
}

void WriteLog::Invalidate(LogIndex& index, PageNumber page) {
  for (const LogIndex::Chunk chunk : index.ChunksOf(page)) {
    for (uint32_t i = 0; i < chunk.lines; i++) media_.log[chunk.slot + i].live = false;
  }
  index.ErasePage(page);
}

Time WriteLog::WritePage(PageNumber page, PageData data, Time at) {
  at = ftl_.WriteBuffered(page, std::move(data), at);
  Invalidate(active_, page);
  if (cleaning_) Invalidate(cleaning_->index, page);
  return at;
}

void WriteLog::Discard(PageNumber page) {
  ftl_.Discard(page);
  Invalidate(active_, page);
  if (cleaning_) Invalidate(cleaning_->index, page);
}

Time WriteLog::AwaitSlot(Time at) {
  while (used() == slots_) at = AwaitCleaning(at);
  return at;
}

uint64_t WriteLog::Append(const LogEntry& entry) {
  if (media_.log.size() < slots_) media_.log.Grow();
  At(media_.log_tail) = entry;
  return media_.log_tail++;
}

// Makes an entry the one that counts for its line.
void WriteLog::Publish(uint64_t position) {
  const LineAddress address = At(position).address;
  const auto replace = [this](std::optional<uint32_t> slot) {
    if (slot) media_.log[*slot].live = false;
  };
  // A transaction that was open at the freeze has entries in the part that is about to be freed.
  const bool frozen = cleaning_ && position < cleaning_->end;
  replace((frozen ? cleaning_->index : active_).Insert(address, position % slots_));
  if (cleaning_) replace((frozen ? active_ : cleaning_->index).Erase(address));
  if (frozen) cleaning_->next_page = std::min(cleaning_->next_page, address.page);
}

Time WriteLog::WriteLine(LineAddress address, const Line& bytes, Time at) {
  at = AwaitSlot(at);
  Publish(Append({bytes, address, TxId::kNone, true}));
  CleanIfDue(at);
  return at;
}

Time WriteLog::WriteLine(LineAddress address, const Line& bytes, TxId transaction, Time at) {
  MSSDFS_CHECK(open_lines_ < transaction_lines());
  at = AwaitSlot(at);
  open_[transaction].push_back(Append({bytes, address, transaction, true}));
  open_lines_++;
  CleanIfDue(at);
  return at;
}

Time WriteLog::Commit(TxId transaction, Time at) {
  while (media_.tx_log.size() == tx_slots_) at = AwaitCleaning(at);
  media_.tx_log.push_back(transaction);
  if (const auto entries = open_.extract(transaction)) {
    for (const uint64_t position : entries.mapped()) Publish(position);
    open_lines_ -= entries.mapped().size();
  }
  CleanIfDue(at);
  return at;
}

void WriteLog::CleanIfDue(Time at) {
  if (!cleaning_ && (used() * 100 >= slots_ * profile_.clean_at ||
                     media_.tx_log.size() * 100 >= tx_slots_ * profile_.clean_at)) {
    StartCleaning(at);
  }
}

void WriteLog::StartCleaning(Time at) {
  cleaning_ = Cleaning{std::exchange(active_, {}), media_.log_tail, media_.tx_log.size(), at};
  usage_.cleanings++;
}

// Each page is written once, however many entries it had. It is read first unless they cover it.
void WriteLog::CleanSome() {
  Cleaning& cleaning = *cleaning_;
  if (!cleaning.index.FirstFrom(cleaning.next_page)) return EndCleaning();
  std::vector<std::pair<PageNumber, Fetched>> step;
  while (step.size() < kPagesInStepPerChannel * profile_.channels) {
    const std::optional<PageNumber> page = cleaning.index.FirstFrom(cleaning.next_page);
    if (!page) break;
    uint32_t lines = 0;
    for (const LogIndex::Chunk chunk : cleaning.index.ChunksOf(*page)) lines += chunk.lines;
    step.emplace_back(*page, lines == kLinesPerPage ? Fetched{nullptr, cleaning.next_step}
                                                    : ftl_.Read(*page, cleaning.next_step));
    cleaning.next_page = *page + 1;
  }
  for (const auto& [page, old] : step) {
    auto merged = CopyOfPage(BytesOf(old.data));
    Overlay(cleaning.index, page, *merged);
    cleaning.next_step = std::max(cleaning.next_step, ftl_.Write(page, merged, old.done));
    Invalidate(cleaning.index, page);
  }
}

void WriteLog::EndCleaning() {
  // The entries of open transactions move to the tail, into the room that they leave.
  std::vector<std::pair<uint64_t*, LogEntry>> moved;
  for (auto& [transaction, positions] : open_) {
    for (uint64_t& position : positions) {
      if (position < cleaning_->end) moved.emplace_back(&position, At(position));
    }
  }
  media_.log_head = cleaning_->end;
  for (const auto& [position, entry] : moved) *position = Append(entry);
  media_.tx_log.erase(media_.tx_log.begin(), media_.tx_log.begin() + cleaning_->commits);
  cleaning_.reset();
}

void WriteLog::CatchUp(Time now) {
  while (cleaning_ && cleaning_->next_step <= now) CleanSome();
}

Time WriteLog::AwaitCleaning(Time at) {
  if (!cleaning_) StartCleaning(at);
  while (cleaning_) {
    at = std::max(at, cleaning_->next_step);
    CleanSome();
  }
  return at;
}

Time WriteLog::Drain(Time at) {
  if (cleaning_) at = AwaitCleaning(at);
  return used() == 0 && media_.tx_log.empty() ? at : AwaitCleaning(at);
}

}  // namespace mssdfs::firmware
