#ifndef ULIBFS_DEVICE_MEMORY_PARITY_H_
#define ULIBFS_DEVICE_MEMORY_PARITY_H_

#include <array>

#include "ulibfs/base/checksum.h"
#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/format/seals.h"

namespace mssdfs {

using PageLines = std::array<ParityLine, kPageBytes / kLineBytes>;

inline PageLines LinesOfPage(const std::byte* page) {
  PageLines lines;
  CopyRacily(lines.data(), page, kPageBytes);
  return lines;
}

inline void Toggle(ParityLine& line, const ParityLine& other) {
  for (size_t i = 0; i < line.size(); i++) line[i] ^= other[i];
}

inline ParityLine ParityOf(const PageLines& lines) {
  ParityLine parity{};
  for (const ParityLine& line : lines) Toggle(parity, line);
  return parity;
}

// The parity says how a line has changed, and the checksum which line it was. Returns that line,
// which it has restored, or null.
inline const ParityLine* RestoreLine(PageLines& lines, const std::byte* stored_parity,
                                     uint32_t checksum) {
  ParityLine change;
  CopyRacily(change.data(), stored_parity, sizeof(change));
  Toggle(change, ParityOf(lines));
  for (ParityLine& line : lines) {
    Toggle(line, change);
    if (Checksum(lines.data(), kPageBytes) == checksum) return &line;
    Toggle(line, change);
  }
  return nullptr;
}

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_PARITY_H_
