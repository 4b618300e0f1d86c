#ifndef TESTS_FAULTS_SUPPORT_TAPPED_BLOCK_ZONE_H_
#define TESTS_FAULTS_SUPPORT_TAPPED_BLOCK_ZONE_H_

#include <functional>
#include <memory>

#include "ulibfs/device/block/block_zone.h"

namespace mssdfs {

// Calls `tap` at each read, write and flush, and fails as it says. A transfer that fails has been
// made all the same, which is the worst that a device can do.
class TappedBlockZone final : public BlockZone {
 public:
  // When the label's page is stamped depends on the clock, so by default that is not tapped.
  enum class Pages { kData, kLabelToo };

  TappedBlockZone(std::unique_ptr<BlockZone> zone, std::function<Status()> tap,
                  Pages pages = Pages::kData)
      : zone_(std::move(zone)), tap_(std::move(tap)), pages_(pages) {}

  uint64_t bytes() const override { return zone_->bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(zone_->Read(requests, meanwhile));
    return requests.empty() ? Status() : Tap(IsOfLabel(requests));
  }
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(zone_->Write(requests, meanwhile));
    return Tap(IsOfLabel(requests));
  }
  Status Flush(Site site) override {
    TRY(Tap(site != Site::kFlashDataFlush));
    return zone_->Flush(site);
  }

 private:
  static bool IsOfLabel(std::span<const BlockRequest> requests) {
    return !requests.empty() && requests.front().first == FlashPage{0};
  }
  Status Tap(bool of_label) const { return of_label && pages_ == Pages::kData ? Status() : tap_(); }

  const std::unique_ptr<BlockZone> zone_;
  const std::function<Status()> tap_;
  const Pages pages_;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_TAPPED_BLOCK_ZONE_H_
