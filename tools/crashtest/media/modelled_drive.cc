#include "tools/crashtest/media/modelled_drive.h"

#include "tools/crashtest/media/record_queue.h"

namespace mssdfs::crashtest {
namespace {

using firmware::Firmware;
using firmware::PageData;
using firmware::PageNumber;
using firmware::TxId;

const firmware::Profile kProfile{.capacity = kMemoryMediaBytes + kFlashBytes,
                                 .memory_zone = kMemoryMediaBytes,
                                 .channels = 2,
                                 .erase_block = 64 * kKiB,
                                 .spare = 1,
                                 .log = 16 * kKiB,
                                 .tx_log = 64,
                                 .record_area = kRecordAreaBytes,
                                 .record_delay = 10'000'000'000};

}  // namespace

bool DriveTransactions::Begin(uint64_t lines) {
  static const uint64_t most_lines = Firmware(kProfile).transaction_lines();
  return open_ = lines <= most_lines;
}

bool DriveTransactions::Commit(Site site) {
  if (!std::exchange(open_, false)) return false;
  record_({.kind = Event::kFence, .site = site, .transactional = true});
  return true;
}

ModelledDrive::ModelledDrive(Image& image)
    : image_(image), firmware_(std::make_unique<Firmware>(kProfile)) {
  for (PageNumber page = 0; page < kProfile.capacity / kPageBytes; page++) {
    const PageData data = firmware::CopyOfPage(image.memory().data() + page * kPageBytes);
    firmware_->Write(page, {&data, 1}, firmware::kData);
  }
}

ModelledDrive::ModelledDrive(const ModelledDrive& other)
    : image_(other.image_),
      firmware_(std::make_unique<Firmware>(kProfile, other.firmware_->media())),
      touched_(other.touched_),
      record_ends_(other.record_ends_),
      transaction_(other.transaction_) {
  MSSDFS_CHECK(other.gathered_ == nullptr && other.tagged_lines_.empty());
}

void ModelledDrive::WriteLine(uint32_t word, TxId transaction) {
  firmware::Line line;
  std::memcpy(line.data(), image_.words() + word, kLineBytes);
  firmware_->WriteLine({word / kPageWords, static_cast<uint8_t>(word % kPageWords / kLineWords)},
                       line, firmware::kMetadata, transaction);
}

void ModelledDrive::WriteGatheredPage() {
  if (gathered_ == nullptr) return;
  const PageData data = std::move(gathered_);
  firmware_->Write(gathered_page_, {&data, 1}, firmware::kData);
}

void ModelledDrive::WriteTaggedLines() {
  for (const uint32_t word : std::exchange(tagged_lines_, {})) WriteLine(word, TxId{transaction_});
}

void ModelledDrive::Receive(const Event& store, const Trace& trace) {
  const PageNumber page = store.word / kPageWords;
  touched_.insert(page);
  if (store.kind == Event::kStore) {
    if (store.transactional) {
      tagged_lines_.insert(store.word);
    } else {
      WriteLine(store.word, TxId::kNone);
    }
    return;
  }
  if (gathered_ == nullptr || gathered_page_ != page) {
    WriteGatheredPage();
    PageData old;
    firmware_->Read(page, {&old, 1});
    gathered_ = firmware::CopyOfPage(firmware::BytesOf(old));
    gathered_page_ = page;
  }
  std::memcpy(gathered_->data() + store.word % kPageWords * kWordBytes,
              &trace.contents[store.content], kSectorWords * kWordBytes);
}

void ModelledDrive::Play(const Event& event, const Trace& trace) {
  WriteGatheredPage();
  WriteTaggedLines();
  if (event.kind == Event::kFence && event.transactional && !event.dropped) {
    firmware_->Commit(TxId{transaction_++});
  } else if (event.kind == Event::kRecord) {
    const auto record =
        std::as_bytes(std::span(trace.contents).subspan(event.content, event.end - event.content));
    MSSDFS_CHECK(firmware_->AppendRecord(record));
    record_ends_.push_back(firmware_->media().records_tail);
    UpdateHeader header{};
    std::memcpy(&header, record.data(), sizeof(header));
    for (uint32_t i = 0; i < header.pages; i++) {
      touched_.insert(kMemoryMediaBytes / kPageBytes + Raw(header.destination) + i);
    }
  } else if (event.kind == Event::kRecordApplied) {
    firmware_->AwaitRecords(record_ends_.front());
    record_ends_.pop_front();
  }
}

void ModelledDrive::CutPower() {
  WriteGatheredPage();
  WriteTaggedLines();
  firmware_ = std::make_unique<Firmware>(kProfile, std::move(*firmware_).TakeMedia());
  firmware_->Recover();
  record_ends_.clear();
  for (const PageNumber page : touched_) {
    PageData data;
    firmware_->Read(page, {&data, 1});
    image_.PutPage(page * kPageWords, firmware::BytesOf(data));
  }
}

}  // namespace mssdfs::crashtest
