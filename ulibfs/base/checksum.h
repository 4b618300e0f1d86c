#ifndef ULIBFS_BASE_CHECKSUM_H_
#define ULIBFS_BASE_CHECKSUM_H_

#include <isa-l/crc.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>

namespace mssdfs {

inline constexpr uint32_t kChecksumStart = 0xffffffff;

// Returns CRC32C without the final inversion, so that calls chain. It needs no lock.
inline uint32_t Checksum(const void* data, size_t bytes, uint32_t running = kChecksumStart) {
  auto* at = static_cast<unsigned char*>(const_cast<void*>(data));
  while (bytes > 0) {
    const size_t part = std::min<size_t>(bytes, 1 << 30);
    running = crc32_iscsi(at, static_cast<int>(part), running);
    at += part;
    bytes -= part;
  }
  return running;
}

}  // namespace mssdfs

#endif  // ULIBFS_BASE_CHECKSUM_H_
