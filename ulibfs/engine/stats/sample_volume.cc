// Finds a volume's counts from outside: in its segment while it is mounted, and otherwise in its
// label. The block zone is only opened for reading, with no flock, and its byte locks are only
// looked at. The memory zone is left alone, since the driver formats only a device that is closed.
#include "ulibfs/engine/stats/sample_volume.h"

#include <fcntl.h>

#include <thread>

#include "ulibfs/device/block/direct_io.h"
#include "ulibfs/device/byte_locks.h"
#include "ulibfs/device/process_neighbours.h"
#include "ulibfs/engine/stats/sample_segment.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// From a look that a mount, an unmount or a new stamp has overtaken.
constexpr Error kOvertaken{EAGAIN, "the volume's label is damaged: run `mssdfs fsck`"};

bool IsByteLocked(int block, uint64_t byte) {
  return FindByteLock(block, OneByte(byte))->has_value();
}

Result<Sample> SampleMounted(int block, int segment_id) {
  const std::optional<uint64_t> theirs = TRY(FindByteLock(block, kIpcNamespaceBytes));
  const std::optional<uint64_t> ours = OwnIpcNamespace();
  if (theirs && ours && theirs != ours) return kOtherNamespace;
  const Result<SharedSegment> segment = SharedSegment::AttachToRead(segment_id);
  if (segment.code() == EIDRM) return Error{EAGAIN, kOtherNamespace.why};
  if (segment.code() == EACCES)
    return Error{EACCES, "only those who may mount the volume may see its clients' figures"};
  if (!segment.ok()) return segment.error();
  // The id may have passed to another segment before it was attached.
  if (!IsByteLocked(block, kSegmentIdBytes.begin + segment_id)) return kOvertaken;
  const auto& shared = *reinterpret_cast<const SharedState*>(segment->mapping.data());
  if (segment->mapping.bytes() < sizeof(shared) || shared.layout != SharedState::kLayout)
    return kOtherVersion;
  return SampleSegment(shared, [block](ClientId client) {
    return IsByteLocked(block, kFirstClientByte + Raw(client));
  });
}

Result<Sample> SampleLabel(int block) {
  const auto page = std::make_unique<LabelPage>();
  const auto read = [&] { return pread(block, page.get(), sizeof(LabelPage), 0); };
  if (TransferOrFallBack(block, read) < 0) return SystemFailure("read", "the block zone");
  const Status label = CheckSuperblock(page->superblock, "the block zone's label");
  if (label.code() == ENODATA) return Error{ENODATA, "not formatted: run `mssdfs mkfs`"};
  TRY(label);
  LabelStamp stamp = page->stamp;
  if (stamp.uuid != page->superblock.uuid) {
    stamp = {};
  } else if (stamp.checksum != ChecksumOf(stamp)) {
    return kOvertaken;
  }
  const Sample::State state = IsByteLocked(block, kJoinByte)          ? Sample::State::kMounting
                              : stamp.state == StampState::kUnmounted ? Sample::State::kUnmounted
                                                                      : Sample::State::kAbandoned;
  return Sample{{state, 0, stamp.counted_since, SavedCounts(stamp)}, {}, {}};
}

Result<Sample> TryToSample(int block) {
  if (IsByteLocked(block, kServedByte))
    return Error{EBUSY, "the volume is in use by `mssdfs serve`: give its socket instead"};
  if (const std::optional<uint64_t> id = TRY(FindByteLock(block, kSegmentIdBytes)))
    return SampleMounted(block, static_cast<int>(*id));
  Sample saved = TRY(SampleLabel(block));
  // A mount may have come meanwhile.
  if (TRY(FindByteLock(block, kSegmentIdBytes))) return kOvertaken;
  return saved;
}

}  // namespace

Result<Sample> SampleVolume(const std::string& volume) {
  const Result<ZonePaths> paths = ZonePaths::Of(volume);
  if (paths.code() == EROFS) return Error{EINVAL, "a snapshot has no figures: give its volume"};
  const std::string path = TRY(paths).block;
  // A FIFO in its place must not make this wait.
  const UniqueFd block(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK));
  if (!block.valid() && errno == ENOENT)
    return ErrorOf(
        ENOENT,
        "not formatted: there is no {}. For a mount, give its source, which `findmnt` shows", path);
  if (!block.valid()) return SystemFailure("open", path);
  // Mounts bypass the page cache.
  StartDirectIo(block.get());
  // An ending process loses its memory a moment before its locks.
  constexpr int kAttempts = 200;
  for (int attempt = 1;; attempt++) {
    Result<Sample> sample = TryToSample(block.get());
    if (sample.code() != EAGAIN || attempt == kAttempts) return sample;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

}  // namespace mssdfs
