// Requests about the volume as a whole, and about who uses it.
#include <cstring>
#include <numeric>

#include "ulibfs/engine/engine.h"
#include "ulibfs/engine/unsafe_shutdowns.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {
namespace {

Result<InodeNumber> FileOrAll(const Descriptors& descriptors, int fd) {
  if (fd == ULIBFS_ALL_FILES) return InodeNumber::kNone;
  return TRY(descriptors.FindAny(fd)).inode;
}

struct Room {
  uint64_t pages;
  uint64_t files;
};

// A file takes an inode, and a line in a directory.
Result<Room> RoomWithoutPaging(const Storage& storage, uint64_t free_memory) {
  return Room{
      SubtractOrZero(free_memory, storage.watermarks().metadata()) / kPageBytes +
          TRY(storage.flash().UnclaimedPages()),
      SubtractOrZero(free_memory, storage.journals().KeptBytes()) / (kSlotBytes + kLineBytes)};
}

// Data and metadata draw on both zones. What this shows can be had, so it errs on the low side.
Result<Room> RoomWithPaging(const Storage& storage, uint64_t free_memory) {
  // An inode, a line, its share of an index, and their share of the tables that find them.
  constexpr uint64_t kBytesPerFile = 256;
  // A slab of inodes and one of records, and a directory's next pages.
  constexpr uint64_t kBytesForNextFile = 3 * kSlabBytes;
  const uint64_t free = free_memory + TRY(storage.flash().UnclaimedPages()) * kPageBytes;
  const uint64_t kept = storage.journals().KeptBytes() + kBytesForNextFile;
  // On scattered flash each block takes a record.
  const uint64_t for_maps =
      free / kBlockBytes *
      (kSlotBytes + 2 * sizeof(BlockEntry) + kPagesPerBlock * sizeof(FlashChecksum));
  const uint64_t for_metadata = std::max(storage.watermarks().metadata(), kept + for_maps);
  const uint64_t numbers = storage.inodes().capacity() - 1 - TRY(storage.inodes().Count());
  return Room{SubtractOrZero(free, for_metadata) / kPageBytes,
              std::min(SubtractOrZero(free, kept) / kBytesPerFile, numbers)};
}

// How often flash pages are named again, after the first time.
Result<uint64_t> CountShares(const Storage& storage) {
  uint64_t shares = 0;
  std::array<ShareCount, kShareCountsPerPage> counts;
  for (VirtualRange rest = kShareCounts; storage.layout().has_groups;) {
    const VirtualRange run = TRY(storage.memory().NextStored(rest));
    if (run.bytes == 0) break;
    TRY(storage.memory().ReadMetadata(run.start, counts.data(), kPageBytes));
    shares = std::accumulate(counts.begin(), counts.end(), shares);
    rest = {run.start + kPageBytes, Raw(rest.start) + rest.bytes - Raw(run.start) - kPageBytes};
  }
  return shares;
}

Result<uint64_t> CountEvictedBytes(const Storage& storage) {
  uint64_t pages = 0;
  const auto count = [&](VirtualAddress, EvictionEntry) { return Result<bool>(++pages != 0); };
  TRY(storage.pager().map().ForEach({VirtualAddress{0}, kVirtualBytes}, count));
  return pages * kPageBytes;
}

}  // namespace

Status Engine::Do(const request::Info& request) {
  if (request.info == nullptr) return kNullBuffer;
  TRY(Tidy());
  const auto fallbacks = BlockFallbacks::Of(device_);
  const WrittenBytes written = Written();
  ulibfs_volume_info info{};
  info.format_version = storage_.superblock().version;
  info.mode = static_cast<uint32_t>(storage_.superblock().mode);
  info.split = files_.router().split();
  info.fallbacks = (fallbacks.no_io_uring ? ULIBFS_NO_IO_URING : 0) |
                   (fallbacks.no_direct_io ? ULIBFS_NO_DIRECT_IO : 0);
  info.durability = DurabilityName(device_.DurabilityClass());
  static_assert(static_cast<unsigned>(PersistenceDomain::kCpuCache) == ULIBFS_DOMAIN_CPU_CACHE);
  info.persistence_domain = static_cast<uint64_t>(device_.domain);
  info.back_end = device_.back_end;
  info.memory_zone = {storage_.memory().bytes(), storage_.memory().CountFreeBytes()};
  info.block_zone = {storage_.flash().zone_pages() * kPageBytes,
                     TRY(storage_.flash().UnneededPages()) * kPageBytes};
  info.byte_path_bytes = written.byte_path;
  info.block_path_bytes = written.block_path;
  info.written_back_bytes = written.written_back;
  info.inodes = TRY(storage_.inodes().Count());
  info.cache = {cache_.bytes(), SubtractOrZero(cache_.bytes(), cache_.used_bytes())};
  info.write_back_errors = write_back_.errors();
  info.scrub_due = IsScrubDue(storage_.memory()) ? 1 : 0;
  *request.info = info;
  return {};
}

Status Engine::Do(const request::StatVolume& request) {
  TRY(Resolve(request.file));
  if (request.figures == nullptr) return kNullBuffer;
  TRY(Tidy());
  const uint64_t free_memory = storage_.memory().CountFreeBytes();
  const Room room = TRY(storage_.layout().has_groups ? RoomWithPaging(storage_, free_memory)
                                                     : RoomWithoutPaging(storage_, free_memory));
  struct statvfs& out = *request.figures = {};
  out.f_bsize = out.f_frsize = kPageBytes;
  out.f_blocks = storage_.memory().bytes() / kPageBytes + storage_.flash().zone_pages();
  out.f_bfree = free_memory / kPageBytes + TRY(storage_.flash().UncreditedPages());
  out.f_bavail = room.pages;
  out.f_ffree = out.f_favail = room.files;
  out.f_files = TRY(storage_.inodes().Count()) + out.f_ffree;
  out.f_fsid = storage_.superblock().hash_seed;
  out.f_namemax = kMaxNameBytes;
  out.f_flag = ST_NOATIME | ST_SYNCHRONOUS;
  if (!CheckWritable().ok()) out.f_flag |= ST_RDONLY;
  if (device_.read_only()) out.f_bavail = out.f_favail = 0;
  return {};
}

Status Engine::Do(const request::DescribeService& /*request*/) {
  return Error{ENOTSOCK, "the volume was not mounted through a service's socket"};
}

Status Engine::Do(const request::Placement& request) {
  const Census census =
      TRY(storage_.inodes().TakeCensus(TRY(FileOrAll(descriptors_, request.file))));
  if (request.placement == nullptr) return kNullBuffer;
  *request.placement = {
      census.memory_pages * kPageBytes,
      SubtractOrZero(census.flash_pages,
                     request.file == ULIBFS_ALL_FILES ? TRY(CountShares(storage_)) : 0) *
          kPageBytes,
      census.files_in_memory,
      census.files_on_flash,
      census.files_in_both,
      request.file == ULIBFS_ALL_FILES ? TRY(CountEvictedBytes(storage_)) : 0,
      {}};
  return {};
}

Status Engine::Do(const request::WriteBack& request) {
  return write_back_.Evict(TRY(FileOrAll(descriptors_, request.file)));
}

Status Engine::Do(const request::Quiesce& /*request*/) {
  prefetcher_.WaitUntilIdle();
  TRY(write_back_.Finish());
  TRY(write_back_.compactor().Finish());
  // Compaction leaves flash to discard.
  return write_back_.Finish();
}

Status Engine::Do(const request::RefreshCredentials& /*request*/) {
  umask().Refresh();
  identity_.Refresh();
  return {};
}

Status Engine::Do(const request::ActFor& request) {
  if (request.caller == nullptr) return kNullBuffer;
  const ulibfs_caller& caller = *request.caller;
  identity_.ActFor({caller.uid, caller.gid, {}, caller.privileged != 0}, caller.pid);
  return {};
}

Status Engine::Do(const request::Graft& request) {
  SetGrafted(request.interrupted);
  // Not every program can bear a thread that lasts, and `run` has one.
  sealer_.Stop();
  identity_.Graft();
  kernel_pager_.DoWithoutProcess();
  return {};
}

Status Engine::Do(const request::UseMount& request) {
  identity_.FixGroups(request.groups);
  kernel_pager_.UseMount(request.name);
  return {};
}

}  // namespace mssdfs
