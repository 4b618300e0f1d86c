#include "ulibfs/device/memory/driver_memory_zone.h"

#include <sys/ioctl.h>
#include <sys/mman.h>

#include <vector>

#include "kdriver/mssd_ioctl.h"
#include "ulibfs/base/failure.h"

namespace mssdfs {

Result<std::unique_ptr<MemoryZone>> DriverMemoryZone::Map(int fd, const std::string& path) {
  mssd_info info{};
  if (ioctl(fd, MSSD_IOC_INFO, &info) != 0) return SystemFailure("query", path);
  if (info.abi_version < MSSD_ABI_VERSION) {
    return ErrorOf(EPROTONOSUPPORT, "the module behind {} is older than this library", path);
  }
  auto zone = Mapping::OfFile(fd, MSSD_ZONE_WINDOW, info.zone_bytes, PROT_READ, MAP_SHARED);
  if (!zone.ok()) return ErrorOf(zone.code(), "cannot map {}: {}", path, Describe(zone.error()));
  return {std::make_unique<DriverMemoryZone>(fd, zone.Take())};
}

int DriverMemoryZone::Call(unsigned long command, void* argument) const {
  return TEMP_FAILURE_RETRY(ioctl(fd_, command, argument)) == 0 ? 0 : -errno;
}

Status DriverMemoryZone::Control(unsigned long command, void* argument) const {
  return TableStatus(Call(command, argument));
}

Status DriverMemoryZone::ReadTable() {
  TRY(OpenTable({zone_mapping_.data(), zone_mapping_.bytes()}, nullptr));
  if (groups() != 0) table()->free_estimate = &ppt_header_page(table())->free_estimate;
  return {};
}

Status DriverMemoryZone::Divide(uint32_t groups) {
  mssd_divide request{};
  request.groups = groups;
  const int result = Call(MSSD_IOC_DIVIDE, &request);
  if (result == -ENOTTY) {
    return Error{EPROTONOSUPPORT, "the mssd module is too old for this format: upgrade it"};
  }
  TRY(DivideStatus(result));
  return ReadTable();
}

Status DriverMemoryZone::GrowTable(uint64_t bytes) {
  mssd_grow request{};
  request.zone_bytes = bytes;
  const int result = Call(MSSD_IOC_GROW, &request);
  if (result == -ENOTTY) {
    return Error{EPROTONOSUPPORT, "the mssd module is too old to grow a memory zone: upgrade it"};
  }
  TRY(TableStatus(result));
  return ReadTable();
}

Status DriverMemoryZone::Format(uint64_t bytes) {
  mssd_format request{};
  request.zone_bytes = bytes;
  const int result = Call(MSSD_IOC_FORMAT, &request);
  if (result == -EBUSY) return Error{EBUSY, "the device is in use by another process"};
  TRY(TableStatus(result));
  return Open();
}

Status DriverMemoryZone::Open() {
  mssd_info info{};
  TRY(Control(MSSD_IOC_INFO, &info));
  TRY(OpenStatus(-std::abs(info.table_error)));
  TRY(ReadTable());
  // The module has no virtual space to show until it has a table.
  auto window = Mapping::OfFile(fd_, 0, kVirtualBytes, PROT_READ | PROT_WRITE, MAP_SHARED);
  if (!window.ok()) {
    return ErrorOf(window.code(), "cannot map the device, which takes 16 TiB of address space: {}",
                   Describe(window.error()));
  }
  window_mapping_ = window.Take();
  UseWindow(window_mapping_.data());
  persistence().guard().Watch(1, {window_mapping_.data(), window_mapping_.bytes()});
  return {};
}

// Reads go through the MMU with no walk, and a fault on a bad entry is SIGBUS.
Status DriverMemoryZone::Validate() {
  std::vector<uint64_t> seen(bytes() / kPageBytes / 64);
  bool bad = false;
  const auto report = [](void* found, ppt_problem problem, uint64_t /*where*/) {
    // The checker does not look below an entry that names a page twice.
    *static_cast<bool*>(found) |=
        problem == PPT_PROBLEM_BAD_ENTRY || problem == PPT_PROBLEM_SHARED_PAGE;
  };
  const ppt_checker checker{seen.data(), nullptr, report, &bad};
  // Whatever meets poison is guarded, so a poisoned table need not stop the mount.
  guard().Try([&] { ppt_check(table(), &checker); });
  if (!bad) return {};
  return Damaged("the page table has a bad entry; `mssdfs fsck --repair` on the images mends it");
}

Result<uint64_t> DriverMemoryZone::ReservePages(const Reservation& reservation) {
  mssd_reserve request{};
  request.address = Raw(reservation.range.start);
  request.bytes = reservation.range.bytes;
  request.keep_free_bytes = AlignDown(reservation.keep_free_bytes, kPageBytes);
  request.flags = reservation.zero ? MSSD_RESERVE_ZERO : 0;
  TRY(Control(MSSD_IOC_RESERVE, &request));
  return uint64_t{request.added_bytes};
}

Status DriverMemoryZone::ReleasePages(VirtualRange range) {
  mssd_release request{Raw(range.start), range.bytes};
  return Control(MSSD_IOC_RELEASE, &request);
}

Status DriverMemoryZone::SwapPages(const Swap& swap) {
  mssd_pswap request{Raw(swap.a.start), Raw(swap.b), swap.a.bytes,
                     swap.flag ? Raw(*swap.flag) : MSSD_NO_FLAG, 0};
  return Control(MSSD_IOC_PSWAP, &request);
}

Status DriverMemoryZone::Show(VirtualRange range, std::byte* to) {
  const void* shown = mmap(to, range.bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd_,
                           static_cast<off_t>(Raw(range.start)));
  return shown == MAP_FAILED ? Error{errno} : Status();
}

Result<std::span<std::byte>> DriverMemoryZone::WritableMedia() {
  return Error{EOPNOTSUPP,
               "the page table cannot be repaired through the driver: run fsck on the images, or "
               "unload the module and run it on a directory that links to the two namespaces"};
}

}  // namespace mssdfs
