#include "ulibfs/device/memory/persistence.h"

#include <sys/mman.h>

#include "ppt/ppt_port.h"
#include "ulibfs/base/cancellation.h"

namespace mssdfs {

const char* DurabilityName(Durability durability) {
  if (durability == Durability::kCacheline) return "cacheline";
  return durability == Durability::kPage ? "page" : "emulated";
}

void Persistence::Zero(void* to, size_t bytes, Site site) {
  if (direct_) {
    pmem_memset(to, 0, bytes, PMEM_F_MEM_NODRAIN);
  } else {
    std::memset(to, 0, bytes);
    RecordFlushedStore(to, bytes, site);
  }
}

bool Persistence::CopyUnderGuard(void* to, const void* from, size_t bytes, Site site) {
  return guard_.Try([&] { Copy(to, from, bytes, site); });
}

void Persistence::RecordFlushedStore(void* start, size_t bytes, Site site) {
  if (recorder_ == nullptr) return;
  recorder_->Stored(static_cast<std::byte*>(start), bytes);
  recorder_->Flushed(static_cast<std::byte*>(start), bytes, site);
}

void Persistence::FenceSlowly(Site site) {
  if (direct_) __builtin_ia32_sfence();
  if (transactions_ != nullptr && transactions_->Commit(site)) return;
  if (recorder_ != nullptr) return recorder_->Fenced(site);
  if (direct_) return;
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
