// The C API: mapping files.
#include "ulibfs/api/call.h"

namespace mssdfs {
namespace {

template <typename Return = int, Counter kKind = Counter::kNone, typename Body>
Return WithMappings(ulibfs_volume* volume, const CallName& call, const Body& body) {
  return WithVolume<Return>(volume, call, [&](Volume& mounted) {
    const NoCancellation no_cancellation;
    return mounted.Run<kKind>([&] { return body(mounted.mappings()); });
  });
}

// Address 0 is an answer too, so these return a number until the end.
template <Counter kKind = Counter::kNone, typename Body>
void* ForAddress(ulibfs_volume* volume, const char* name, const Body& body) {
  const auto word =
      WithMappings<intptr_t, kKind>(volume, {name}, [&](Mappings& all) -> Result<intptr_t> {
        return reinterpret_cast<intptr_t>(TRY(body(all)));
      });
  return reinterpret_cast<void*>(word);  // NOLINT(performance-no-int-to-ptr)
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

void* ulibfs_mmap(ulibfs_volume* volume, void* address, size_t length, int protection, int flags,
                  int fd, off_t offset) {
  return ForAddress<Counter::kMap>(volume, "mmap", [&](Mappings& all) {
    return all.Map({address, length, flags}, protection, fd, offset);
  });
}

void* ulibfs_mremap(ulibfs_volume* volume, void* address, size_t old_length, size_t new_length,
                    int flags, void* new_address) {
  return ForAddress(volume, "mremap", [&](Mappings& all) {
    return all.Remap(address, old_length, {new_address, new_length, flags});
  });
}

int ulibfs_munmap(ulibfs_volume* volume, void* address, size_t length) {
  return WithMappings(volume, {.name = "munmap", .releases = true},
                      [&](Mappings& all) { return all.Unmap(address, length); });
}

int ulibfs_msync(ulibfs_volume* volume, void* address, size_t length, int flags) {
  return WithMappings<int, Counter::kSync>(
      volume, {"msync"}, [&](Mappings& all) { return all.Sync(address, length, flags); });
}

int ulibfs_mprotect(ulibfs_volume* volume, void* address, size_t length, int protection) {
  return WithMappings(volume, {"mprotect"},
                      [&](Mappings& all) { return all.Protect(address, length, protection); });
}

int ulibfs_madvise(ulibfs_volume* volume, void* address, size_t length, int advice) {
  return WithMappings(volume, {"madvise"},
                      [&](Mappings& all) { return all.Advise(address, length, advice); });
}
