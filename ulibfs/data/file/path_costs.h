#ifndef ULIBFS_DATA_FILE_PATH_COSTS_H_
#define ULIBFS_DATA_FILE_PATH_COSTS_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// What it has lately cost to get a page to flash, directly and by write-back. A volume's processes
// share it with no lock: a lost update costs one sample.
class PathCosts {
 public:
  // Every write that sends pages to flash and waits for them, by the size of the write.
  void NoteDirect(uint64_t pages, int64_t nanoseconds) {
    Blend(ClassOf(pages).page_nanoseconds, nanoseconds / pages);
  }
  void NoteWriteBack(uint64_t pages, int64_t nanoseconds) {
    Blend(write_back_, nanoseconds / pages);
  }

  // From when write-back has had to start until the zone has room again, a page that is put in
  // memory costs the write-back of another.
  bool under_pressure() const { return under_pressure_.load(std::memory_order_relaxed); }
  void NotePressure() {
    if (!under_pressure()) under_pressure_ = true;
  }
  void NoteRoom() {
    if (under_pressure()) under_pressure_ = false;
  }

  // Whether a write of this size should go to flash rather than through memory. A few go the
  // dearer way, so that its cost stays known.
  bool PreferDirect(uint64_t pages) {
    constexpr uint32_t kFirstProbes = 3;
    constexpr uint32_t kProbeInterval = 256;
    if (write_back_ == 0) return false;
    SizeClass& size = ClassOf(pages);
    const uint32_t decisions = size.decisions.fetch_add(1, std::memory_order_relaxed);
    if (decisions < kFirstProbes) return true;
    return (size.page_nanoseconds <= write_back_) != (decisions % kProbeInterval == 0);
  }

 private:
  struct SizeClass {
    std::atomic<uint64_t> page_nanoseconds;
    std::atomic<uint32_t> decisions;
  };

  SizeClass& ClassOf(uint64_t pages) {
    return direct_[std::min<size_t>(std::bit_width(pages + pages / 2), direct_.size()) - 1];
  }
  // A device stalls now and then, so no sample counts for more than twice the average.
  static void Blend(std::atomic<uint64_t>& average, uint64_t sample) {
    const uint64_t old = average.load(std::memory_order_relaxed);
    average.store(old == 0 ? sample + 1 : (3 * old + std::min(sample, 2 * old)) / 4 + 1,
                  std::memory_order_relaxed);
  }

  std::array<SizeClass, 11> direct_;  // by powers of two, from one page to 4 MiB
  std::atomic<uint64_t> write_back_;
  std::atomic<bool> under_pressure_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_PATH_COSTS_H_
