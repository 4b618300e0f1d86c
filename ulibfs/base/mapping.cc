#include "ulibfs/base/mapping.h"

#include <sys/mman.h>

#include "ulibfs/base/numbers.h"

namespace mssdfs {

Result<Mapping> Mapping::OfFile(int fd, uint64_t offset, uint64_t bytes, int protection,
                                int flags) {
  constexpr uint64_t kAlignment = 2 * kMiB;
  void* room = mmap(nullptr, bytes + kAlignment, PROT_NONE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (room == MAP_FAILED) return Error{errno};
  const auto address = reinterpret_cast<uintptr_t>(room);
  const uint64_t before = AlignUp(address, kAlignment) - address;
  Mapping mapping(static_cast<std::byte*>(room) + before, bytes);
  if (before != 0) munmap(room, before);
  munmap(mapping.data() + bytes, kAlignment - before);
  if (mmap(mapping.data(), bytes, protection, flags | MAP_FIXED, fd, static_cast<off_t>(offset)) ==
      MAP_FAILED) {
    return Error{errno};
  }
  return mapping;
}

Result<Mapping> Mapping::OfZeros(uint64_t bytes) {
  void* data = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (data == MAP_FAILED) return Error{errno};
  return Mapping(data, bytes);
}

Result<Mapping> Mapping::OfHugeZeros(uint64_t bytes) {
  Result<Mapping> mapping =
      OfFile(-1, 0, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
  if (mapping.ok()) madvise(mapping->data(), bytes, MADV_HUGEPAGE);
  return mapping;
}

void Mapping::Shrink(uint64_t bytes) {
  if (bytes < bytes_ && munmap(data_ + bytes, bytes_ - bytes) == 0) bytes_ = bytes;
}

Mapping::~Mapping() {
  if (data_ != nullptr) munmap(data_, bytes_);
}

}  // namespace mssdfs
