#include "ulibfs/device/memory/overlay.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "ulibfs/base/threads/racy_copy.h"

namespace mssdfs {
namespace {

constinit thread_local Overlay* innermost_overlay = nullptr;

Interval BytesOf(const Overlay::Patch& patch) {
  return Interval::Of(Raw(patch.address), patch.bytes);
}

}  // namespace

Overlay::Overlay(const MemoryZone& memory)
    : memory_(memory), outer_(std::exchange(innermost_overlay, this)) {}

Overlay::~Overlay() {
  if (showing_) memory_.overlays_--;
  innermost_overlay = outer_;
}

Overlay* Overlay::Of(const MemoryZone& memory) {
  Overlay* const overlay = innermost_overlay;
  return overlay != nullptr && overlay->showing_ && &overlay->memory_ == &memory ? overlay
                                                                                 : nullptr;
}

void Overlay::Begin() {
  if (!std::exchange(showing_, true)) memory_.overlays_++;
}

void Overlay::Show(std::vector<Patch> patches, std::vector<VirtualRange> released) {
  released_ = std::move(released);
  patches_ = std::move(patches);
  std::ranges::sort(patches_, {}, &Patch::address);
  Begin();
}

void Overlay::ShowUnmoved(const MemoryZone::Swap& move) {
  move_ = move;
  Begin();
}

MemoryZone::Extent Overlay::WalkReleased(VirtualAddress address) const {
  uint64_t until_released = UINT64_MAX;
  for (const VirtualRange range : released_) {
    const uint64_t offset = Raw(address) - Raw(range.start);
    if (offset < range.bytes) return {nullptr, range.bytes - offset};
    if (range.start > address)
      until_released = std::min(until_released, Raw(range.start) - Raw(address));
  }
  const MemoryZone::Extent extent = memory_.WalkTable(address);
  return {extent.data, std::min(extent.bytes, until_released)};
}

// A page is at its new address before it leaves the old one, so one of the two looks finds it.
MemoryZone::Extent Overlay::WalkUnmoved(VirtualAddress address) const {
  const MemoryZone::Extent old_place = memory_.WalkTable(address);
  const uint64_t offset = Raw(address) - Raw(move_->a.start);
  if (old_place.data != nullptr || offset >= move_->a.bytes) return old_place;
  const MemoryZone::Extent new_place = memory_.WalkTable(move_->b + offset);
  return {new_place.data, std::min({old_place.bytes, new_place.bytes, move_->a.bytes - offset})};
}

// A page is copied afresh each time, since other writers may be changing the rest of it.
MemoryZone::Extent Overlay::Walk(VirtualAddress address) {
  if (move_) return WalkUnmoved(address);
  const MemoryZone::Extent extent = WalkReleased(address);
  auto patch = std::ranges::partition_point(
      patches_, [&](const Patch& each) { return BytesOf(each).end <= Raw(address); });
  if (extent.data == nullptr || patch == patches_.end()) return extent;
  const Interval rest{Raw(address), AlignUp(Raw(address) + 1, kPageBytes)};
  if (Raw(patch->address) >= rest.end) {
    const uint64_t unpatched = AlignDown(Raw(patch->address), kPageBytes) - rest.begin;
    return {extent.data, std::min(extent.bytes, unpatched)};
  }
  std::byte* const page = copies_.emplace_front().bytes.data();
  CopyRacily(page + rest.begin % kPageBytes, extent.data, rest.size());
  for (; patch != patches_.end() && Raw(patch->address) < rest.end; ++patch) {
    const Interval part = BytesOf(*patch).Within(rest);
    std::memcpy(page + part.begin % kPageBytes, patch->data + (part.begin - Raw(patch->address)),
                part.size());
  }
  return {page + rest.begin % kPageBytes, rest.size()};
}

}  // namespace mssdfs
