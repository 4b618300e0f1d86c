#ifndef EMU_FIRMWARE_USAGE_H_
#define EMU_FIRMWARE_USAGE_H_

#include <array>
#include <cstdint>

namespace mssdfs::firmware {

// Modelled nanoseconds.
using Time = uint64_t;

enum Interface { kByteInterface, kBlockInterface, kInterfaces };
// What the host says a write is for. It changes nothing but the counts.
enum Kind { kMetadata, kJournal, kData, kKinds };

// What a device has done. The difference of two readings is what it did in between.
struct Usage {
  Usage& operator+=(const Usage& other);
  Usage operator-(const Usage& earlier) const;

  uint64_t written_through(Interface interface) const;
  uint64_t written_for(Kind kind) const;
  uint64_t device_write_bytes() const;
  uint64_t flash_read_bytes() const;
  uint64_t flash_write_bytes() const;
  // Bytes written to flash for each byte that the host sent.
  double write_amplification() const;

  Time now = 0;
  std::array<std::array<uint64_t, kKinds>, kInterfaces> written{};  // bytes, from host to device
  uint64_t read_bytes = 0;                                          // from device to host
  uint64_t flash_reads = 0;                                         // pages
  uint64_t flash_writes = 0;
  uint64_t flash_erases = 0;
  uint64_t collected_pages = 0;  // of the reads and writes, those that garbage collection made
  uint64_t cleanings = 0;
  uint64_t commits = 0;
  uint64_t records = 0;
  uint64_t most_erases = 0;  // of any one block, ever: not a difference
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_USAGE_H_
