#ifndef TESTS_FAULTS_SUPPORT_TAPPED_BLOCK_ZONE_H_
#define TESTS_FAULTS_SUPPORT_TAPPED_BLOCK_ZONE_H_

#include <functional>
#include <memory>

#include "ulibfs/device/block_zone.h"

namespace mssdfs {

// Calls `tap` at each read, write and flush, and fails as it says. A transfer that fails has been
// made all the same, which is the worst that a device can do.
class TappedBlockZone final : public BlockZone {
 public:
  TappedBlockZone(std::unique_ptr<BlockZone> zone, std::function<Status()> tap)
      : zone_(std::move(zone)), tap_(std::move(tap)) {}

  uint64_t bytes() const override { return zone_->bytes(); }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(zone_->Read(requests, meanwhile));
    return requests.empty() ? Status() : tap_();
  }
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override {
    TRY(zone_->Write(requests, meanwhile));
    return tap_();
  }
  Status Flush(Site site) override {
    TRY(tap_());
    return zone_->Flush(site);
  }

 private:
  const std::unique_ptr<BlockZone> zone_;
  const std::function<Status()> tap_;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_SUPPORT_TAPPED_BLOCK_ZONE_H_
