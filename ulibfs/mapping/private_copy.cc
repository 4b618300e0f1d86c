#include "ulibfs/mapping/private_copy.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include "ulibfs/format/addresses.h"

namespace mssdfs {
namespace {

UniqueFd MakeMemoryFile(uint64_t bytes) {
  rlimit limit{};
  if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur < bytes) return {};
  UniqueFd file(memfd_create("mssdfs", MFD_CLOEXEC));
  if (file.valid() && ftruncate(file.get(), static_cast<off_t>(bytes)) != 0) return {};
  return file;
}

}  // namespace

Result<PrivateCopy> PrivateCopy::Make(uint64_t bytes, uint64_t stored,
                                      FunctionRef<Status(std::byte*)> fill) {
  stored = AlignUp(stored, kPageBytes);
  PrivateCopy copy;
  copy.bytes_ = bytes;
  copy.file_ = MakeMemoryFile(stored);
  if (!copy.file_.valid()) {
    copy.plain_ = TRY(Mapping::OfZeros(bytes));
    TRY(fill(copy.plain_.data()));
  } else if (stored != 0) {
    const Mapping window =
        TRY(Mapping::OfFile(copy.file_.get(), 0, stored, PROT_READ | PROT_WRITE, MAP_SHARED));
    TRY(fill(window.data()));
  }
  return copy;
}

PrivateCopy PrivateCopy::OfFile(UniqueFd file, Interval pages) {
  PrivateCopy copy;
  copy.file_ = std::move(file);
  copy.offset_ = static_cast<off_t>(pages.begin);
  copy.bytes_ = pages.size();
  return copy;
}

Status PrivateCopy::ShowAt(void* start, int protection) {
  if (file_.valid()) {
    constexpr int kFlags = MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE;
    if (mmap(start, bytes_, protection, kFlags, file_.get(), offset_) == MAP_FAILED)
      return Error{errno};
    return {};
  }
  if (mprotect(plain_.data(), bytes_, protection) != 0 ||
      mremap(plain_.data(), bytes_, bytes_, MREMAP_MAYMOVE | MREMAP_FIXED, start) == MAP_FAILED) {
    return Error{errno};
  }
  plain_.Release();
  return {};
}

}  // namespace mssdfs
