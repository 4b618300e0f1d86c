#include "ulibfs/device/memory/persistence.h"

#include <sys/mman.h>

#include "ppt/ppt_port.h"
#include "ulibfs/base/cancellation.h"

namespace mssdfs {
namespace {

// libpmem's flags where the caches are persistent. Long runs of whole lines still go round the
// caches, which they would only fill. Such stores wait in a buffer that no power cut saves and no
// other thread's fence empties, so libpmem is left to fence them at once.
unsigned FlagsWithoutFlushes(const void* to, size_t bytes) {
  constexpr size_t kLongRun = 4096;
  const bool whole_lines = (reinterpret_cast<uintptr_t>(to) | bytes) % 64 == 0;
  return whole_lines && bytes >= kLongRun ? PMEM_F_MEM_NONTEMPORAL : PMEM_F_MEM_NOFLUSH;
}

}  // namespace

const char* DurabilityName(Durability durability) {
  if (durability == Durability::kCacheline) return "cacheline";
  return durability == Durability::kPage ? "page" : "emulated";
}

void Persistence::Zero(void* to, size_t bytes, Site site) {
  if (direct_) {
    pmem_memset(to, 0, bytes, PMEM_F_MEM_NODRAIN);
  } else if (StoresToPersistentCache()) {
    pmem_memset(to, 0, bytes, FlagsWithoutFlushes(to, bytes));
  } else {
    std::memset(to, 0, bytes);
    RecordFlushedStore(to, bytes, site);
  }
}

void Persistence::CopyIndirectly(void* to, const void* from, size_t bytes, Site site) {
  if (StoresToPersistentCache()) {
    // Unlike memcpy, it stores each aligned word whole.
    pmem_memcpy(to, from, bytes, FlagsWithoutFlushes(to, bytes));
  } else {
    std::memcpy(to, from, bytes);
    RecordFlushedStore(to, bytes, site);
  }
}

bool Persistence::CopyUnderGuard(void* to, const void* from, size_t bytes, Site site) {
  return guard_.Try([&] { Copy(to, from, bytes, site); });
}

void Persistence::RecordFlushedStore(void* start, size_t bytes, Site site) {
  if (recorder_ == nullptr) return;
  recorder_->Stored(static_cast<std::byte*>(start), bytes);
  Flush(start, bytes, site);
}

void Persistence::FenceSlowly(Site site) {
  const bool in_hardware = direct_ || StoresToPersistentCache();
  if (in_hardware) __builtin_ia32_sfence();
  if (transactions_ != nullptr && transactions_->Commit(site)) return;
  if (recorder_ != nullptr) return recorder_->Fenced(site);
  if (in_hardware) return;
  const NoCancellation no_cancellation;
  // The kernel knows which pages are dirty, so the size of the range costs nothing.
  if (msync(zone_.data(), zone_.size(), MS_SYNC) != 0) failed_ = true;
}

namespace {

static_assert(static_cast<int>(Site::kPptRetireFence) + 1 == PPT_SITE_COUNT);

Persistence& Of(void* port) { return *static_cast<Persistence*>(port); }

}  // namespace

// The page table's port is a Persistence.
extern "C" {

void ppt_port_store(void* port, uint64_t* word, uint64_t value) { Of(port).Store(word, value); }

void ppt_port_store_bits(void* port, uint64_t* word, uint64_t mask, bool set) {
  Of(port).StoreBits(word, mask, set);
}

void ppt_port_copy(void* port, void* to, const void* from, size_t bytes, ppt_site site) {
  Of(port).Copy(to, from, bytes, static_cast<Site>(site));
}

void ppt_port_zero(void* port, void* to, size_t bytes, ppt_site site) {
  Of(port).Zero(to, bytes, static_cast<Site>(site));
}

void ppt_port_flush(void* port, const void* start, size_t bytes, ppt_site site) {
  Of(port).Flush(start, bytes, static_cast<Site>(site));
}

void ppt_port_fence(void* port, ppt_site site) { Of(port).Fence(static_cast<Site>(site)); }

bool ppt_port_begin_transaction(void* port, uint64_t lines) {
  return Of(port).BeginTransaction(lines);
}

void ppt_port_relax(void* /*port*/) {}

}  // extern "C"

}  // namespace mssdfs
