#ifndef ULIBFS_DEVICE_SITES_H_
#define ULIBFS_DEVICE_SITES_H_

#include <cstdint>

namespace mssdfs {

// Every place that flushes or fences. The crash explorer drops each in turn to show that it is
// needed, and that the explorer would notice its loss.
// clang-format off
#define MSSDFS_SITES(X) \
  /* The page table's, in the order of enum ppt_site. */ \
  X(PptFreshPageFlush) \
  X(PptFreshPageFence) \
  X(PptLogFlush) \
  X(PptLogFence) \
  X(PptApplyFlush) \
  X(PptApplyFence) \
  X(PptReplayFlush) \
  X(PptReplayFence) \
  X(PptDisownFlush) \
  X(PptDisownFence) \
  X(PptClearFlush) \
  X(PptBitmapFlush) \
  X(PptFreeCountFlush) \
  X(PptGeometryFlush) \
  X(PptGeometryFence) \
  X(PptMagicFlush) \
  X(PptMagicFence) \
  X(PptRetireFlush) \
  X(PptRetireFence) \
  /* The library's. */ \
  X(ClaimFlush) \
  X(ClaimFence) \
  X(ClaimDropFlush) \
  X(ClaimDropFence) \
  X(ClaimRewriteFlush) \
  X(JournalRecordFlush) \
  X(JournalRecordFence) \
  X(JournalRewriteFlush) \
  X(JournalRewriteFence) \
  X(JournalApplyFlush) \
  X(JournalApplyFence) \
  X(JournalRetireFlush) \
  X(JournalRetireFence) \
  X(LaneDataFlush) \
  X(LaneHeaderFlush) \
  X(LaneRecordFence) \
  X(LaneRewriteFlush) \
  X(LaneRewriteFence) \
  X(LaneApplyFlush) \
  X(LaneApplyFence) \
  X(LaneRetireFlush) \
  X(LaneRetireFence) \
  X(InPlaceFlush) \
  X(InPlaceScatteredFlush) \
  X(DataFlush) \
  X(MappedFlush) \
  X(MappedFence) \
  X(DataZeroFlush) \
  X(DataFence) \
  X(DataEndFlush) \
  X(DataEndFence) \
  X(RepairFlush) \
  X(RepairFence) \
  X(TimesFlush) \
  X(GapFlush) \
  X(PageCountFlush) \
  X(PageCountFence) \
  X(DataBeforeCommitFence) \
  X(DiffFlush) \
  X(DiffFence) \
  X(PromotionFlush) \
  X(PromotionFence) \
  X(FlashDataFlush) \
  X(IndexFlush) \
  X(IndexFence) \
  X(PageInFlush) \
  X(PageInFence) \
  X(FreezeFlush) \
  X(RestoreFlush) \
  X(UnsealFlush) \
  X(UnsealFence) \
  X(SealFlush) \
  X(SealFence) \
  X(MendFlush) \
  X(MendFence) \
  X(LabelEraseFlush) \
  X(LabelFlush) \
  X(SuperblockFlush) \
  X(SuperblockFence) \
  X(StampFlush) \
  X(StampFence) \
  X(StampLabelFlush) \
  X(StampRewriteFlush)
// clang-format on

enum class Site : uint8_t {
#define MSSDFS_SITE_ENUMERATOR(name) k##name,
  MSSDFS_SITES(MSSDFS_SITE_ENUMERATOR)
#undef MSSDFS_SITE_ENUMERATOR
      kCount
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_SITES_H_
