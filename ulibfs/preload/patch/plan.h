// What the scanner says about an ELF file, and the cache keeps: a Plan, and then its Sites.
#ifndef ULIBFS_PRELOAD_PATCH_PLAN_H_
#define ULIBFS_PRELOAD_PATCH_PLAN_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace mssdfs::preload {

// Raise it whenever the scanner may answer differently, or caches will keep the old answers.
inline constexpr uint32_t kPlanVersion = 1;

inline constexpr char kScannerName[] = "mssdfs-scan-sites";
// With this option the scanner lists every site, and passes no verdict.
inline constexpr char kEverySiteOption[] = "--every-site";

inline constexpr std::string_view kSyscallBytes = "\x0f\x05";
inline constexpr size_t kJumpBytes = 5;
inline constexpr int16_t kUnknownNumber = -1;

// A `syscall` instruction, and the window of whole instructions around it that a jump may replace.
// Nothing jumps into a window, and it has at most one field that depends on where it lies.
struct Site {
  static constexpr size_t kLongestWindow = 32;

  enum Form : uint8_t {
    kWindow,
    kNoRoom,
    kCancellable,  // the window is the start of __syscall_cancel_arch
  };

  uint64_t offset;  // of the window, in the file
  int16_t number;   // the call that it makes, whichever way it is reached
  bool straight;    // no jump lands between the load of that number and the call
  Form form;
  uint8_t bytes;        // in the window
  uint8_t syscall_at;   // within the window
  uint8_t relative_at;  // where it has a 32-bit distance from %rip, if not 0
  uint8_t unused;
  std::array<char, kLongestWindow> code;
};
static_assert(sizeof(Site) == 48);

struct Plan {
  static constexpr size_t kMostSites = 2048;

  enum Verdict : uint16_t {
    kReachable,  // once the sites that follow are patched
    kOwnCalls,
    kGo,
  };

  Verdict verdict;
  uint16_t site_count;
};

// Sites are in the order of their offsets.
struct PlanWithSites {
  Plan plan;
  std::array<Site, Plan::kMostSites> sites;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_PLAN_H_
