#include "ulibfs/device/media_health.h"

#include <dlfcn.h>
#include <libpmem2.h>
#include <ndctl/libndctl.h>

#include <memory>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/device/persistence_domain.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {
namespace {

class Library {
 public:
  explicit Library(const char* name) : handle_(dlopen(name, RTLD_NOW | RTLD_NODELETE)) {}
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() {
    if (handle_ != nullptr) dlclose(handle_);
  }

  template <typename Function>
  Function* Find(const char* name) {
    void* const found = handle_ != nullptr ? dlsym(handle_, name) : nullptr;
    is_whole_ = is_whole_ && found != nullptr;
    return reinterpret_cast<Function*>(found);
  }
  bool is_whole() const { return is_whole_; }

 private:
  void* const handle_;
  bool is_whole_ = true;
};

#define FUNCTION(member, name) decltype(&(name)) member = library.Find<decltype(name)>(#name)

// A zone's file, as PMDK sees it.
struct PmdkSource {
  explicit PmdkSource(const ZoneFile& file) {
    if (library.is_whole() && from_fd(&source, file.fd()) != 0) source = nullptr;
  }
  ~PmdkSource() {
    if (source != nullptr) delete_source(&source);
  }

  Library library{"libpmem2.so.1"};
  FUNCTION(from_fd, pmem2_source_from_fd);
  FUNCTION(delete_source, pmem2_source_delete);
  FUNCTION(count_shutdowns, pmem2_source_device_usc);
  FUNCTION(new_listing, pmem2_badblock_context_new);
  FUNCTION(next_bad_block, pmem2_badblock_next);
  FUNCTION(clear_bad_block, pmem2_badblock_clear);
  FUNCTION(delete_listing, pmem2_badblock_context_delete);
  pmem2_source* source = nullptr;
};

struct Ndctl {
  Library library{"libndctl.so.6"};
  FUNCTION(new_context, ndctl_new);
  FUNCTION(unref, ndctl_unref);
  FUNCTION(first_bus, ndctl_bus_get_first);
  FUNCTION(next_bus, ndctl_bus_get_next);
  FUNCTION(first_region, ndctl_region_get_first);
  FUNCTION(next_region, ndctl_region_get_next);
  FUNCTION(region_name, ndctl_region_get_devname);
  FUNCTION(first_dimm, ndctl_region_get_first_dimm);
  FUNCTION(next_dimm, ndctl_region_get_next_dimm);
  FUNCTION(count_shutdowns, ndctl_dimm_get_dirty_shutdown);
};

#undef FUNCTION

std::optional<uint64_t> CountInRegion(const Ndctl& ndctl, ndctl_region* region) {
  std::optional<uint64_t> sum;
  for (ndctl_dimm* dimm = ndctl.first_dimm(region); dimm != nullptr;
       dimm = ndctl.next_dimm(region, dimm)) {
    const int64_t count = ndctl.count_shutdowns(dimm);
    if (count < 0) return {};
    sum = sum.value_or(0) + count;
  }
  return sum;
}

// PMDK takes no block device, and the module holds the namespace as one. So this asks what PMDK
// would.
std::optional<uint64_t> CountUnderDriver() {
  const std::string in_sysfs = DirectoryOfDriverMemory();
  const Ndctl ndctl;
  ndctl_ctx* context = nullptr;
  if (!ndctl.library.is_whole() || ndctl.new_context(&context) != 0) return {};
  const std::unique_ptr<ndctl_ctx, decltype(&ndctl_unref)> owner(context, ndctl.unref);
  for (ndctl_bus* bus = ndctl.first_bus(context); bus != nullptr; bus = ndctl.next_bus(bus)) {
    for (ndctl_region* region = ndctl.first_region(bus); region != nullptr;
         region = ndctl.next_region(region)) {
      if (in_sysfs.find(std::string("/") + ndctl.region_name(region) + '/') != std::string::npos)
        return CountInRegion(ndctl, region);
    }
  }
  return {};
}

}  // namespace

std::vector<Interval> ListBadPages(const ZoneFile& file, FunctionRef<bool(Interval)> may_lose) {
  const NoCancellation no_cancellation;
  const PmdkSource pmdk(file);
  pmem2_badblock_context* listing = nullptr;
  if (pmdk.source == nullptr || pmdk.new_listing(&listing, pmdk.source) != 0) return {};
  const uint64_t start = file.kind() == ZoneFile::Kind::kImage ? kMemoryImageOffset : 0;
  std::vector<Interval> found;
  for (pmem2_badblock bad{}; pmdk.next_bad_block(listing, &bad) == 0;) {
    const Interval pages{SubtractOrZero(bad.offset, start) / kPageBytes,
                         DivideUp(SubtractOrZero(bad.offset + bad.length, start), kPageBytes)};
    const bool cleared = file.kind() == ZoneFile::Kind::kDeviceDax && may_lose(pages) &&
                         pmdk.clear_bad_block(listing, &bad) == 0;
    if (!cleared && !pages.empty()) found.push_back(pages);
  }
  pmdk.delete_listing(&listing);
  return found;
}

std::optional<uint64_t> CountUnsafeShutdowns(const ZoneFile& file) {
  const NoCancellation no_cancellation;
  if (file.kind() == ZoneFile::Kind::kDriver) return CountUnderDriver();
  const PmdkSource pmdk(file);
  uint64_t count = 0;
  if (pmdk.source == nullptr || pmdk.count_shutdowns(pmdk.source, &count) != 0) return {};
  return count;
}

}  // namespace mssdfs
