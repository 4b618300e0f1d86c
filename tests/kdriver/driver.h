// The driver as a test uses it. A failure that leaves a test nothing to do is thrown.
#ifndef TESTS_KDRIVER_DRIVER_H_
#define TESTS_KDRIVER_DRIVER_H_

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>

#include <cstdint>
#include <string>

#include "kdriver/mssd_ioctl.h"
#include "ppt/ppt.h"

namespace mssdfs {

inline constexpr char kMemoryNode[] = "/dev/mssd0";
inline constexpr char kBlockNode[] = "/dev/mssd0n1";
inline constexpr uint64_t kSmall = PPT_PAGE_SIZE;
inline constexpr uint64_t kHuge = PPT_HUGE_SIZE;
inline constexpr uint64_t kVirtualBytes = PPT_VIRTUAL_PAGES * kSmall;

// 0 if a system call succeeded, else its errno.
inline int ErrorOf(int64_t result) { return result < 0 ? errno : 0; }

class OpenFile {
 public:
  explicit OpenFile(const std::string& path, int flags = O_RDWR);
  OpenFile(const OpenFile&) = delete;
  ~OpenFile();

  int fd() const { return fd_; }

 private:
  int fd_;
};

// The calls return 0 or an errno. Addresses and lengths are in bytes.
class Driver : public OpenFile {
 public:
  explicit Driver(const std::string& path = kMemoryNode, int flags = O_RDWR)
      : OpenFile(path, flags) {}

  mssd_info Info() const;
  int Call(unsigned long command, const void* argument) const;
  int Format(mssd_format request = {}) const { return Call(MSSD_IOC_FORMAT, &request); }
  int Divide(uint32_t groups) const;
  int Reserve(uint64_t address, uint64_t bytes) const;
  int Release(uint64_t address, uint64_t bytes) const;
  int Swap(uint64_t a, uint64_t b, uint64_t bytes, uint64_t flag = MSSD_NO_FLAG) const;
  // The errno of an mmap, which is undone if it succeeds.
  int TryMap(uint64_t offset, uint64_t bytes, int protection, int flags = MAP_SHARED) const;
  // What ppt_check() finds through the zone window.
  uint64_t CountTableProblems() const;
};

// A mapping, by default of the whole virtual window.
class Window {
 public:
  explicit Window(const Driver& driver, uint64_t offset = 0, uint64_t bytes = kVirtualBytes,
                  int protection = PROT_READ | PROT_WRITE);
  Window(const Window&) = delete;
  ~Window() { munmap(base_, bytes_); }

  char* At(uint64_t address) const { return base_ + address; }
  uint64_t Load(uint64_t address) const { return *Word(address); }
  void Store(uint64_t address, uint64_t value) const { *Word(address) = value; }
  // These return the signal that the access raised, or 0.
  int SignalOfLoad(uint64_t address) const;
  int SignalOfStore(uint64_t address, uint64_t value = 1) const;

 private:
  volatile uint64_t* Word(uint64_t address) const {
    return reinterpret_cast<volatile uint64_t*>(base_ + address);
  }

  char* base_;
  uint64_t bytes_;
};

class FormattedDriver : public Driver {
 public:
  FormattedDriver();
};

// Starts from an empty table with the whole virtual window mapped, and ends with a sound table.
class DriverTest : public testing::Test {
 protected:
  void TearDown() override { EXPECT_EQ(driver.CountTableProblems(), 0u); }

  const FormattedDriver driver;
  const Window window{driver};
};

}  // namespace mssdfs

#endif  // TESTS_KDRIVER_DRIVER_H_
