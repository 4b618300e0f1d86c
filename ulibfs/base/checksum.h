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

// If flipping one bit gives the bytes this checksum, flips it and returns true. For 4 KiB of random
// bytes that happens once in 131,072 times, so it is kept for what has no other copy.
inline bool CorrectOneBit(std::byte* data, size_t bytes, uint32_t checksum) {
  constexpr uint32_t kPolynomial = 0x82f63b78;
  const uint32_t syndrome = Checksum(data, bytes) ^ checksum;
  uint32_t effect = kPolynomial;
  for (size_t bit = bytes * 8; bit-- > 0; effect = effect >> 1 ^ (effect & 1) * kPolynomial) {
    if (effect != syndrome) continue;
    data[bit / 8] ^= std::byte{1} << bit % 8;
    return true;
  }
  return false;
}

}  // namespace mssdfs

#endif  // ULIBFS_BASE_CHECKSUM_H_
