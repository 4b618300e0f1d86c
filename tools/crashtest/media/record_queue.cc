#include "tools/crashtest/media/record_queue.h"

#include <cstring>

namespace mssdfs::crashtest {
namespace {

constexpr size_t kMostWaiting = 3;

uint32_t FirstWordOf(FlashPage page) {
  MSSDFS_CHECK(Raw(page) < kFlashBytes / kPageBytes);
  return kFirstFlashWord + Raw(page) * kPageWords;
}

}  // namespace

class RecordQueue::Area final : public RecordArea {
 public:
  explicit Area(RecordQueue& queue) : queue_(queue) {}

  bool Append(std::span<const std::byte> record) override { return queue_.Append(record); }
  Ends ends() override { return queue_.ends_; }
  void AwaitHead(uint64_t position) override {
    while (!queue_.waiting_.empty() && queue_.ends_.head < position) queue_.ApplyOldest();
  }

 private:
  RecordQueue& queue_;
};

std::unique_ptr<RecordArea> RecordQueue::Connect() { return std::make_unique<Area>(*this); }

void RecordQueue::Clear() {
  waiting_.clear();
  ends_ = {};
}

bool RecordQueue::Append(std::span<const std::byte> record) {
  if (waiting_.size() == kMostWaiting) ApplyOldest();
  if (ends_.tail - ends_.head + record.size() > kRecordAreaBytes) return false;
  waiting_.emplace_back(record.begin(), record.end());
  ends_.tail += record.size();
  if (trace_ == nullptr) return true;
  const auto start = static_cast<uint32_t>(trace_->contents.size());
  const auto end = static_cast<uint32_t>(start + record.size() / kWordBytes);
  trace_->contents.resize(end);
  std::memcpy(&trace_->contents[start], record.data(), record.size());
  trace_->events.push_back({.kind = Event::kRecord, .end = end, .content = start});
  return true;
}

void RecordQueue::ApplyOldest() {
  ApplyRecord(
      waiting_.front(),
      [this](FlashPage source, std::byte* page) {
        std::memcpy(page, image_.words() + FirstWordOf(source), kPageBytes);
      },
      [this](FlashPage destination, const std::byte* page) {
        image_.PutPage(FirstWordOf(destination), page);
      });
  ends_.head += waiting_.front().size();
  waiting_.pop_front();
  if (trace_ != nullptr) trace_->events.push_back({Event::kRecordApplied});
}

}  // namespace mssdfs::crashtest
