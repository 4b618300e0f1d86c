// The firmware against a flat array, under random commands and power cuts.
#include <gtest/gtest.h>

#include <map>

#include "emu/firmware/firmware.h"
#include "tests/support/random.h"
#include "ulibfs/device/block/update_record.h"

namespace mssdfs::firmware {
namespace {

constexpr PageNumber kBlockZoneStart = 16 * kMiB / kPageBytes;
constexpr PageNumber kPages = kBlockZoneStart + 256;
// Commands fall on the pages about the start of the block zone, which is also a partition's.
constexpr PageNumber kFirst = kBlockZoneStart - 24;
constexpr PageNumber kUsedPages = 64;

using Array = std::vector<Page>;

struct Variant {
  const char* name;
  std::vector<const char*> settings;
};

class FlatArray : public testing::TestWithParam<Variant> {
 protected:
  void SetUp() override {
    profile_.capacity = uint64_t{kPages} * kPageBytes;
    for (const char* line : {"memory_zone=16M", "channels=2", "erase_block=32K", "spare=1%",
                             "log=8K", "tx_log=32", "record_area=8K", "write_buffer=16K"}) {
      ASSERT_TRUE(profile_.Set(line).ok()) << line;
    }
    for (const char* line : GetParam().settings) ASSERT_TRUE(profile_.Set(line).ok()) << line;
    ASSERT_TRUE(profile_.Check().ok());
    PowerOn();
    // The rest of the device is full, so that garbage collection has pages to move.
    for (PageNumber page = 0; page < kPages; page++) {
      const PageData data = Filler(page);
      if (data != nullptr) device_->Write(page, {&data, 1}, kData);
    }
  }

  static PageData Filler(PageNumber page) {
    if (page >= kFirst && page < kFirst + kUsedPages) return nullptr;
    auto data = std::make_shared<Page>();
    std::memcpy(data->data(), &page, sizeof(page));
    return data;
  }

  // Power may fail again in the recovery.
  void PowerOn() {
    if (!cut_) cut_ = device_ == nullptr ? Media() : device_->media();
    do {
      if (device_ != nullptr) total_ += device_->usage();
      device_ = std::make_unique<Firmware>(profile_, std::move(*cut_));
      cut_.reset();
      device_->Watch([this] {
        if (fuse_ != 0 && --fuse_ == 0) cut_ = device_->media();
      });
      fuse_ = random_.OneIn(3) ? random_.Between(1, 10) : 0;
      device_->Recover();
    } while (cut_);
    fuse_ = 0;
    open_.clear();
    named_.clear();
  }

  template <typename Bytes>
  Bytes RandomBytes() {
    Bytes bytes;
    std::memcpy(bytes.data(), random_.Bytes(bytes.size()).data(), bytes.size());
    return bytes;
  }

  // The host's part of the bargain: it keeps off the pages that a waiting record names.
  PageNumber PickPage(PageNumber first = kFirst) {
    const PageNumber page = first + random_.Skewed(kFirst + kUsedPages - first) - 1;
    if (const auto until = named_.extract(page)) device_->AwaitRecords(until.mapped());
    return page;
  }

  // Skewed too, so that transactions and the two halves of the log meet on the same lines.
  LineAddress PickLine() {
    return {PickPage(), static_cast<uint8_t>(random_.Skewed(kLinesPerPage) - 1)};
  }

  void Put(LineAddress address, const Line& bytes) {
    std::memcpy(&array_[address.page - kFirst][address.line * kLineBytes], bytes.data(),
                kLineBytes);
  }

  void WriteLine(bool in_transaction) {
    // Often the line after the last, so that the index has chunks of several.
    last_ = last_.line + 1U < kLinesPerPage && !named_.contains(last_.page) && !random_.OneIn(3)
                ? LineAddress{last_.page, static_cast<uint8_t>(last_.line + 1)}
                : PickLine();
    const auto bytes = RandomBytes<Line>();
    size_t open_lines = 0;
    for (const auto& [id, lines] : open_) open_lines += lines.size();
    if (!in_transaction || open_lines >= device_->transaction_lines()) {
      device_->WriteLine(last_, bytes, kData);
      return Put(last_, bytes);
    }
    const TxId id =
        open_.empty() || random_.OneIn(5) ? TxId{++transactions_} : random_.PickFrom(open_).first;
    device_->WriteLine(last_, bytes, kMetadata, id);
    open_[id].emplace_back(last_, bytes);
  }

  void Commit() {
    if (open_.empty()) return;
    const auto transaction = open_.extract(random_.PickFrom(open_).first);
    if (!named_.empty()) device_->AwaitRecords(UINT64_MAX);
    device_->Commit(transaction.key());
    for (const auto& [address, bytes] : transaction.mapped()) Put(address, bytes);
  }

  void WritePage(bool discard) {
    const PageNumber page = PickPage();
    array_[page - kFirst] = discard ? Page{} : RandomBytes<Page>();
    const PageData data = CopyOfPage(array_[page - kFirst].data());
    discard ? device_->Discard(page, 1) : device_->Write(page, {&data, 1}, kData);
  }

  void AppendRecord() {
    const PageNumber middle = kBlockZoneStart + 20;
    const PageNumber first = std::min(PickPage(middle), kFirst + kUsedPages - 2);
    std::vector<PageChange> changes(random_.Between(1, 2));
    std::vector<Page> results(changes.size());
    const auto fresh = RandomBytes<Page>();
    for (size_t i = 0; i < changes.size(); i++) {
      // Sources lie below, or above, where they may be what a waiting record is to write.
      PageNumber source = kBlockZoneStart + random_.Below(kFirst + kUsedPages - kBlockZoneStart);
      if (source >= first && source < first + changes.size()) source = kBlockZoneStart;
      changes[i] = {FlashPage{source - kBlockZoneStart}, random_.Next() & random_.Next(),
                    fresh.data()};
      results[i] = source == kBlockZoneStart ? Page{} : array_[source - kFirst];
      for (uint64_t at = 0; at < kPageBytes; at++) {
        if ((changes[i].dirty_lines >> at / kLineBytes & 1) != 0) results[i][at] = fresh[at];
      }
    }
    if (!device_->AppendRecord(EncodeRecord(FlashPage{first - kBlockZoneStart}, changes))) {
      refused_records_++;
      return;
    }
    for (size_t i = 0; i < changes.size(); i++) {
      array_[first + i - kFirst] = results[i];
      named_[first + i] = named_[kBlockZoneStart + Raw(changes[i].source)] =
          device_->media().records_tail;
    }
  }

  Page Read(PageNumber page) {
    PageData data;
    device_->Read(page, {&data, 1});
    device_->Wait();
    return *CopyOfPage(BytesOf(data));
  }

  void ReadAndCompare() {
    const LineAddress address = PickLine();
    const Page& expected = array_[address.page - kFirst];
    if (random_.OneIn(4)) {
      ASSERT_TRUE(Read(address.page) == expected) << "page " << address.page;
    }
    ASSERT_EQ(std::memcmp(device_->ReadLine(address).data(), &expected[address.line * kLineBytes],
                          kLineBytes),
              0)
        << "page " << address.page;
  }

  void DoSomething() {
    const uint64_t choice = random_.Below(100);
    if (choice < 65) return WriteLine(choice < 30);
    if (choice < 73) return Commit();
    if (choice < 79) return WritePage(choice == 78);
    if (choice < 86) return AppendRecord();
    if (choice < 99 || !random_.OneIn(10)) return ReadAndCompare();
    device_->Drain();
  }

  // The command that power failed in is whole or absent, and all before it are whole.
  void CutPowerAndCompare(const Array& before) {
    PowerOn();
    Array found;
    for (PageNumber page = kFirst; page < kFirst + kUsedPages; page++) found.push_back(Read(page));
    ASSERT_TRUE(found == array_ || found == before);
    array_ = found;
  }

  Random random_;
  Profile profile_;
  std::unique_ptr<Firmware> device_;
  Usage total_;
  Array array_{kUsedPages, Page{}};
  LineAddress last_{kFirst, 0};
  uint32_t transactions_ = 0;
  std::map<TxId, std::vector<std::pair<LineAddress, Line>>> open_;
  std::map<PageNumber, uint64_t> named_;
  uint64_t refused_records_ = 0;
  uint64_t fuse_ = 0;  // power fails before this many more programs and erases
  std::optional<Media> cut_;
};

TEST_P(FlatArray, HasTheSameBytes) {
  for (int round = 0; round < Scaled(60); round++) {
    SCOPED_TRACE(testing::Message() << "round " << round);
    for (uint64_t steps = random_.Skewed(2000); steps != 0; steps--) {
      ASSERT_NO_FATAL_FAILURE(DoSomething());
    }
    // Between two commands, or within one.
    Array before = array_;
    fuse_ = random_.OneIn(4) ? 0 : random_.Between(1, 20);
    while (fuse_ != 0) {
      before = array_;
      ASSERT_NO_FATAL_FAILURE(DoSomething());
    }
    ASSERT_NO_FATAL_FAILURE(CutPowerAndCompare(before));
  }
  for (PageNumber page = 0; page < kPages; page++) {
    const PageData filler = Filler(page);
    ASSERT_TRUE(filler == nullptr || Read(page) == *filler) << "page " << page;
  }
  EXPECT_GT(total_.collected_pages, 0U);
  EXPECT_GT(total_.most_erases, 1U);
  EXPECT_GT(total_.records, 0U);
  EXPECT_EQ(total_.cleanings > 0 && total_.commits > 0, profile_.write_log);
  if (profile_.record_delay != 0) {
    EXPECT_GT(refused_records_, 0U);
  }
}

INSTANTIATE_TEST_SUITE_P(
    Firmware, FlatArray,
    testing::Values(Variant{"SlowFlash", {}},
                    // So quick that cleaning goes on between commands, and the log seldom fills.
                    Variant{"QuickFlash", {"flash_read=1us", "flash_write=1us", "flash_erase=2us"}},
                    Variant{"LateRecords", {"record_delay=1s", "record_area=4K", "log=32K"}},
                    Variant{"PageCache", {"write_log=off", "log=32K"}}),
    [](const auto& variant) { return variant.param.name; });

}  // namespace
}  // namespace mssdfs::firmware
