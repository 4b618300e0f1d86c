#ifndef MSSDFS_TOOLS_CRASHTEST_MEDIA_RECORD_QUEUE_H_
#define MSSDFS_TOOLS_CRASHTEST_MEDIA_RECORD_QUEUE_H_

#include <deque>
#include <memory>

#include "tools/crashtest/media/image.h"
#include "tools/crashtest/media/trace.h"
#include "ulibfs/device/block/update_record.h"

namespace mssdfs::crashtest {

// So small that large records find it full.
inline constexpr uint64_t kRecordAreaBytes = 8 * kKiB;

// The testbed's record area. It applies records late, so that the library has to allow for that.
class RecordQueue {
 public:
  // `trace` points at the one being recorded, or at null.
  RecordQueue(Image& image, Trace* const& trace) : image_(image), trace_(trace) {}

  // For one device. The queue outlives it.
  std::unique_ptr<RecordArea> Connect();
  // For another image.
  void Clear();

 private:
  class Area;

  bool Append(std::span<const std::byte> record);
  void ApplyOldest();

  Image& image_;
  Trace* const& trace_;
  std::deque<std::vector<std::byte>> waiting_;
  RecordArea::Ends ends_{};
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MEDIA_RECORD_QUEUE_H_
