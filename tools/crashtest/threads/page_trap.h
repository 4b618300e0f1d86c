#ifndef MSSDFS_TOOLS_CRASHTEST_THREADS_PAGE_TRAP_H_
#define MSSDFS_TOOLS_CRASHTEST_THREADS_PAGE_TRAP_H_

#include <array>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

namespace mssdfs::crashtest {

using PageRanges = std::vector<std::span<std::byte>>;

// Interrupts code between two of its accesses to shared memory. A lookup stores nothing that the
// recorder hears of, so only this can stop one half-way. It protects the pages and counts the
// faults. A process has one at a time, and only one thread may run while it is armed.
class PageTrap {
 public:
  // `ranges` are whole pages that can be read and written. `sprung` runs on the interrupted thread,
  // with the trap disarmed.
  PageTrap(PageRanges ranges, std::function<void()> sprung);
  PageTrap(const PageTrap&) = delete;
  PageTrap& operator=(const PageTrap&) = delete;
  ~PageTrap();

  // It springs just before the code turns to another page for the `turns`th time, counted from 1.
  void Arm(uint64_t turns);
  void Disarm();

 private:
  static void OnFault(int signal, siginfo_t* fault, void* context);
  void TurnTo(std::byte* page);

  const PageRanges ranges_;
  const std::function<void()> sprung_;
  struct sigaction previous_ {};
  uint64_t turns_left_ = 0;
  std::array<std::byte*, 2> open_{};  // two, since one instruction may need both
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_THREADS_PAGE_TRAP_H_
