#include "tests/kdriver/driver.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <atomic>
#include <csetjmp>
#include <csignal>
#include <system_error>
#include <vector>

namespace mssdfs {
namespace {

void Require(int error, const std::string& what) {
  if (error != 0) throw std::system_error(error, std::generic_category(), what);
}

thread_local sigjmp_buf* expecting_signal;

void OnAccessSignal(int number) {
  if (expecting_signal != nullptr) siglongjmp(*expecting_signal, number);
  signal(number, SIG_DFL);
}

template <typename Access>
int SignalOf(Access access) {
  [[maybe_unused]] static const bool kInstalled =
      signal(SIGBUS, OnAccessSignal) != SIG_ERR && signal(SIGSEGV, OnAccessSignal) != SIG_ERR;
  sigjmp_buf landing;
  const int number = sigsetjmp(landing, 1);
  if (number == 0) {
    expecting_signal = &landing;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    access();
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  expecting_signal = nullptr;
  return number;
}

}  // namespace

OpenFile::OpenFile(const std::string& path, int flags) : fd_(open(path.c_str(), flags)) {
  Require(ErrorOf(fd_), path + " (this test runs in the guest)");
}

OpenFile::~OpenFile() { close(fd_); }

int Driver::Call(unsigned long command, const void* argument) const {
  return ErrorOf(ioctl(fd(), command, argument));
}

mssd_info Driver::Info() const {
  mssd_info info = {};
  Require(ErrorOf(ioctl(fd(), MSSD_IOC_INFO, &info)), "MSSD_IOC_INFO");
  return info;
}

int Driver::Divide(uint32_t groups) const {
  const mssd_divide request = {groups, 0};
  return Call(MSSD_IOC_DIVIDE, &request);
}

int Driver::Reserve(uint64_t address, uint64_t bytes) const {
  mssd_reserve request = {address, bytes, 0, MSSD_RESERVE_ZERO, 0, 0};
  return Call(MSSD_IOC_RESERVE, &request);
}

int Driver::Release(uint64_t address, uint64_t bytes) const {
  const mssd_release request = {address, bytes};
  return Call(MSSD_IOC_RELEASE, &request);
}

int Driver::Swap(uint64_t a, uint64_t b, uint64_t bytes, uint64_t flag) const {
  mssd_pswap request = {a, b, bytes, flag, 0};
  return Call(MSSD_IOC_PSWAP, &request);
}

int Driver::TryMap(uint64_t offset, uint64_t bytes, int protection, int flags) const {
  void* base = mmap(nullptr, bytes, protection, flags, fd(), static_cast<off_t>(offset));
  return base == MAP_FAILED ? errno : munmap(base, bytes);
}

uint64_t Driver::CountTableProblems() const {
  const uint64_t bytes = Info().zone_bytes;
  const Window zone(*this, MSSD_ZONE_WINDOW, bytes, PROT_READ);
  ppt table = {};
  Require(-ppt_open(&table, zone.At(0), bytes, nullptr), "ppt_open");
  std::vector<uint64_t> seen(table.pages / 64);
  const ppt_checker checker = {seen.data(), nullptr, nullptr, nullptr};
  return ppt_check(&table, &checker);
}

Window::Window(const Driver& driver, uint64_t offset, uint64_t bytes, int protection)
    : base_(static_cast<char*>(
          mmap(nullptr, bytes, protection, MAP_SHARED, driver.fd(), static_cast<off_t>(offset)))),
      bytes_(bytes) {
  Require(base_ == MAP_FAILED ? errno : 0, "mmap");
}

int Window::SignalOfLoad(uint64_t address) const {
  return SignalOf([&] { Load(address); });
}

int Window::SignalOfStore(uint64_t address, uint64_t value) const {
  return SignalOf([&] { Store(address, value); });
}

FormattedDriver::FormattedDriver() { Require(Format(), "MSSD_IOC_FORMAT"); }

}  // namespace mssdfs
