#ifndef MSSDFS_TOOLS_CRASHTEST_MEDIA_TESTBED_H_
#define MSSDFS_TOOLS_CRASHTEST_MEDIA_TESTBED_H_

#include <csetjmp>
#include <functional>
#include <optional>
#include <vector>

#include "tools/crashtest/media/image.h"
#include "tools/crashtest/media/modelled_drive.h"
#include "tools/crashtest/media/record_queue.h"
#include "tools/crashtest/media/trace.h"
#include "ulibfs/device/device.h"

namespace mssdfs::crashtest {

// With kKept, a mount finds the shared memory as the last one left it, and that one dead.
enum class SharedMemory { kFresh, kKept };
// With kSim, devices have what the firmware model has: transactions and a record area.
enum class BackEnd { kFile, kSim };

// The machine under test: devices over one image, which record what is done to them. While it
// lives it is also the library's clock, so a process has one at a time.
class Testbed final : private Recorder {
 public:
  Testbed();
  Testbed(const Testbed&) = delete;
  Testbed& operator=(const Testbed&) = delete;
  ~Testbed() override;

  Image& image() { return image_; }
  Device NewDevice(SharedMemory shared = SharedMemory::kFresh);
  // The same, but its files' pages can be mapped directly. Only one may be in use at a time.
  Device NewMappableDevice();
  // Records the stores that `store` makes through such a mapping.
  void RecordStores(FunctionRef<void()> store);

  // Null records nothing. Returns the trace that was being recorded.
  Trace* RecordInto(Trace* trace) { return std::exchange(trace_, trace); }
  void Drop(std::optional<Site> site) { dropped_ = site; }
  // Applies to the devices that are made from here on.
  void ActAs(BackEnd back_end) { sim_ = back_end == BackEnd::kSim; }
  BackEnd back_end() const { return sim_ ? BackEnd::kSim : BackEnd::kFile; }
  // Likewise: the persistence domain that the library is told of.
  void Announce(PersistenceDomain domain) { domain_ = domain; }
  // Forgets what the devices had in hand.
  void PowerOn();
  // Zeroes the memory zone's first pages, from which all else in it is found.
  void LoseMemoryZone();
  static void SetTime(int64_t nanoseconds);

  // Runs `body` on a thread that dies, with its locks held, instead of making its flush or fence
  // number `point`, counted from 0. Returns how many it made. With `site`, no others count.
  uint64_t RunUntilKilled(uint64_t point, FunctionRef<void()> body, std::optional<Site> site = {});

  // For a race. `listener` is called after each store, flush and fence at which another thread
  // could go on, and may be empty.
  void OnProgress(std::function<void()> listener) { on_progress_ = std::move(listener); }
  // Says whose flushes and fences follow.
  void SetThread(int number) { thread_ = number; }
  // Where the mappable device's threads meet, and the testbed itself never looks: its memory zone
  // and the shared segment. The firmware model has none.
  std::vector<std::span<std::byte>> SharedPages();

 private:
  class Flash;
  class DeadNeighbours;

  void Stored(const std::byte* start, size_t bytes) override;
  void Flushed(const std::byte* start, size_t bytes, Site site) override;
  void Fenced(Site site) override;
  void WriteSector(uint32_t word, const std::byte* from);
  void Keep(Event event, uint32_t words);
  void Order(Event event);
  void NoteProgress();
  Interval WordsOf(const std::byte* start, size_t bytes);

  Image image_;
  Mapping segment_;  // reused, because fresh pages would cost more than the rest of a mount
  std::span<std::byte> view_;  // where the mappable device has the memory zone
  Trace* trace_ = nullptr;
  bool sim_ = false;
  PersistenceDomain domain_ = PersistenceDomain::kMemoryController;
  DriveTransactions transactions_{[this](Event fence) { Order(fence); }};
  RecordQueue records_{image_, trace_};
  std::optional<Site> dropped_;
  std::optional<uint64_t> kill_point_;
  std::optional<Site> kill_site_;
  uint64_t points_passed_ = 0;
  std::jmp_buf death_{};
  std::function<void()> on_progress_;
  uint8_t thread_ = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MEDIA_TESTBED_H_
