#include "ulibfs/remote/file_copy.h"

#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>

#include <cstring>

#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs::remote {
namespace {

constexpr int kReadWrite = PROT_READ | PROT_WRITE;
// A Merge holds it twice.
constexpr uint64_t kPieceBytes = kSlotDataBytes / 2;

bool Differ(const std::byte* a, const std::byte* b, uint64_t bytes) {
  return std::memcmp(a, b, bytes) != 0;
}

}  // namespace

Status FileCopy::Area::Cover(uint64_t end) {
  end = std::clamp(AlignUp(end, kPageBytes), kPageBytes, kMaxFileBytes);
  if (data == nullptr) {
    void* all =
        mmap(nullptr, kMaxFileBytes, kReadWrite, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (all == MAP_FAILED) return Error{errno};
    data = static_cast<std::byte*>(all);
    bytes = end;
    munmap(data + end, kMaxFileBytes - end);
  }
  if (end <= bytes) return {};
  void* moved = mremap(data, bytes, end, MREMAP_MAYMOVE);
  if (moved == MAP_FAILED) return Error{errno};
  data = static_cast<std::byte*>(moved);
  bytes = end;
  return {};
}

Status FileCopy::CheckFits(Interval bytes) {
  static const uint64_t most = sysconf(_SC_PHYS_PAGES) * kPageBytes / 3;
  if (bytes.size() <= most) return {};
  return Error{ENOMEM, "through a service a mapping is a copy, and this one would not fit"};
}

Result<std::unique_ptr<FileCopy>> FileCopy::Make(Channel& channel) {
  auto copy = std::make_unique<FileCopy>(channel);
  copy->shared_ = TRY(Mapping::OfFile(-1, 0, kPageBytes, kReadWrite, MAP_SHARED | MAP_ANONYMOUS));
  copy->shared().mutex.Initialize();
  if (getrandom(&copy->shared().name, sizeof(uint64_t), 0) != sizeof(uint64_t)) return Error{errno};
  return copy;
}

void FileCopy::Close(int& fd) const {
  if (fd >= 0) Ignore(channel_.Send(request::Close{std::exchange(fd, -1)}));
}

FileCopy::~FileCopy() {
  Close(lease_);
  Close(hold_);
  for (const Area& area : {copy_, twin_}) {
    if (area.data != nullptr) munmap(area.data, area.bytes);
  }
}

Status FileCopy::Hold(int fd, int access) {
  if (hold_ >= 0 && (access_ == O_RDWR || access != O_RDWR)) return {};
  const auto held = static_cast<int>(TRY(channel_.Send(request::Hold{fd})).value);
  const bool first = hold_ < 0;
  Close(hold_);
  hold_ = held;
  access_ = access;
  if (first) TRY(ChangedByOthers());
  return {};
}

Status FileCopy::Cover(Interval bytes) {
  TRY(copy_.Cover(bytes.end));
  return twin_.Cover(bytes.end);
}

Status FileCopy::ShowAt(void* start, Interval bytes) const {
  // With no old length, mremap makes a second mapping of shared memory.
  if (mremap(copy_.data + bytes.begin, 0, bytes.size(), MREMAP_MAYMOVE | MREMAP_FIXED, start) !=
      start) {
    return Error{errno};
  }
  return {};
}

Status FileCopy::AllowStores(int fd) {
  if (lease_ >= 0) return {};
  const RobustGuard guard(shared().mutex);
  // A relative may have filled more than this process has covered.
  const Interval filled = shared().filled;
  TRY(Cover(filled));
  LeaseTerms terms{};
  lease_ = static_cast<int>(
      TRY(channel_.Send(request::Lease{fd != Pager::kMapped ? fd : hold_, shared().name, &terms}))
          .value);
  wal_index_ = terms.wal_index;
  if (!shared().has_twin) {
    std::memcpy(twin_.data + filled.begin, copy_.data + filled.begin, filled.size());
    shared().has_twin = true;
  } else if (terms.is_new) {
    DropStores();
  }
  return {};
}

// Those that a relative left when it was killed are older than what others have written since.
void FileCopy::DropStores() const {
  const Interval filled = shared().filled;
  ClearLocked({0, filled.begin});
  ClearLocked({filled.end, kMaxFileBytes});
  for (uint64_t at = filled.begin; at < filled.end; at += kPageBytes) {
    const uint64_t count = std::min(kPageBytes, filled.end - at);
    if (Differ(copy_.data + at, twin_.data + at, count))
      std::memcpy(copy_.data + at, twin_.data + at, count);
  }
}

void FileCopy::EndStores() { Close(lease_); }

Result<bool> FileCopy::ChangedByOthers() {
  struct stat status = {};
  const Reply reply = TRY(channel_.Send(request::StatFile{hold_, &status}));
  return std::exchange(version_, reply.version) != reply.version;
}

Result<uint64_t> FileCopy::Size() const {
  struct stat status = {};
  TRY(channel_.Send(request::StatFile{hold_, &status}));
  return static_cast<uint64_t>(status.st_size);
}

void FileCopy::NoteFilled(Interval bytes) const {
  Interval& filled = shared().filled;
  if (bytes.empty()) return;
  filled = {filled.empty() ? bytes.begin : std::min(filled.begin, bytes.begin),
            std::max(filled.end, bytes.end)};
}

void FileCopy::TakeIn(Interval bytes, const std::byte* fresh) const {
  for (uint64_t at = bytes.begin; at < bytes.end; at += kPageBytes, fresh += kPageBytes) {
    const uint64_t count = std::min(kPageBytes, bytes.end - at);
    std::byte* copy = copy_.data + at;
    std::byte* twin = twin_.data + at;
    if (!shared().has_twin) {
      if (Differ(copy, fresh, count)) std::memcpy(copy, fresh, count);
    } else if (Differ(twin, fresh, count)) {
      // Byte by byte, since other threads may be storing to the neighbours.
      for (uint64_t i = 0; i < count; i++) {
        if (fresh[i] != twin[i] && copy[i] == twin[i]) copy[i] = fresh[i];
      }
      std::memcpy(twin, fresh, count);
    }
  }
}

Status FileCopy::Refresh(Interval bytes) {
  const RobustGuard guard(shared().mutex);
  const uint64_t size = TRY(Size());
  const Interval stored = bytes.Within({0, size});
  TRY(CheckFits(stored));
  ClearLocked(bytes.Within({size, shared().filled.end}));
  NoteFilled(stored);
  const auto fresh =
      std::make_unique_for_overwrite<std::byte[]>(std::min(stored.size(), kPieceBytes));
  for (uint64_t at = stored.begin; at < stored.end; at += kPieceBytes) {
    const Reply read = TRY(channel_.Send(
        request::Read{hold_, {fresh.get(), std::min(kPieceBytes, stored.end - at)}, at}));
    TakeIn({at, at + read.value}, fresh.get());
  }
  return {};
}

// From the end to the start, as a refresh goes the other way: whoever sees a new header also sees
// what was stored behind it.
Status FileCopy::WriteBack(Interval bytes) {
  if (lease_ < 0) return {};
  const RobustGuard guard(shared().mutex);
  bytes = bytes.Within({0, TRY(Size())});
  const auto page_differs = [&](uint64_t at) {
    return Differ(copy_.data + at, twin_.data + at, std::min(kPageBytes, bytes.end - at));
  };
  std::unique_ptr<std::byte[]> both;
  while (!bytes.empty()) {
    uint64_t begin = AlignDown(bytes.end - 1, kPageBytes);
    if (page_differs(begin)) {
      // A small file goes in one piece, and so all at once.
      const uint64_t lowest = std::max(bytes.begin, AlignDown(begin, kPieceBytes));
      for (begin = lowest; begin + kPageBytes < bytes.end && !page_differs(begin);)
        begin += kPageBytes;
      const uint64_t count = bytes.end - begin;
      if (both == nullptr) both = std::make_unique_for_overwrite<std::byte[]>(2 * kPieceBytes);
      CopyRacily(both.get(), copy_.data + begin, count);
      std::memcpy(both.get() + count, twin_.data + begin, count);
      TRY(channel_.Send(
          request::Merge{lease_, static_cast<off_t>(begin), {both.get(), 2 * count}}));
      NoteFilled({begin, bytes.end});
      std::memcpy(twin_.data + begin, both.get(), count);
    }
    bytes.end = begin;
  }
  return {};
}

void FileCopy::NoteWritten(Interval bytes, const std::byte* data) {
  const RobustGuard guard(shared().mutex);
  NoteFilled(bytes);
  // The twin first: `data` may be in the mapping itself.
  if (shared().has_twin)
    data = static_cast<std::byte*>(std::memcpy(twin_.data + bytes.begin, data, bytes.size()));
  std::memmove(copy_.data + bytes.begin, data, bytes.size());
}

void FileCopy::AddStores(Interval bytes, std::byte* data) {
  const RobustGuard guard(shared().mutex);
  const std::byte* copy = copy_.data + bytes.begin;
  const std::byte* twin = twin_.data + bytes.begin;
  if (!shared().has_twin || !Differ(copy, twin, bytes.size())) return;
  for (uint64_t i = 0; i < bytes.size(); i++) {
    if (copy[i] != twin[i]) data[i] = copy[i];
  }
}

void FileCopy::ClearLocked(Interval bytes) const {
  bytes = bytes.Within({0, std::min(copy_.bytes, twin_.bytes)});
  if (bytes.empty()) return;
  const Interval pages = bytes.Inner(kPageBytes);
  for (const Area& area : {copy_, twin_}) {
    if (pages.empty()) {
      std::memset(area.data + bytes.begin, 0, bytes.size());
      continue;
    }
    std::memset(area.data + bytes.begin, 0, pages.begin - bytes.begin);
    madvise(area.data + pages.begin, pages.size(), MADV_REMOVE);
    std::memset(area.data + pages.end, 0, bytes.end - pages.end);
  }
}

void FileCopy::Clear(Interval bytes) {
  const RobustGuard guard(shared().mutex);
  ClearLocked(bytes);
}

Status FileCopy::Punch(Interval bytes) {
  TRY(channel_.Send(request::Allocate{hold_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                      static_cast<off_t>(bytes.begin),
                                      static_cast<off_t>(bytes.size())}));
  Clear(bytes);
  return {};
}

}  // namespace mssdfs::remote
