// The zone that tests/emu/reboot_test.cc makes on the host and boot_test.cc meets in the guest.
// These are virtual pages. A tagged page holds its own first number in its first word.
#ifndef TESTS_KDRIVER_BOOT_IMAGE_H_
#define TESTS_KDRIVER_BOOT_IMAGE_H_

#include "tests/ppt/test_zone.h"

namespace mssdfs::boot_image {

// Tagged, and half-way through a swap with kSwappedTo when the host's writer stopped.
inline constexpr uint64_t kSwappedFrom = kHugePages;
inline constexpr uint64_t kSwappedTo = 8 * kHugePages + 1;
inline constexpr uint64_t kSwappedPages = 600;

// The entry at level i on the way to page i of this list is damaged.
inline constexpr uint64_t kDamaged[] = {kTopPages + 1, 2 * kTopPages, 3 * kTopPages, 4 * kTopPages};
inline constexpr uint64_t kBesideDamage = kTopPages;

// The first boot tags this page, and copies it to the start of the block zone.
inline constexpr uint64_t kWrittenInGuest = 5 * kGigaPages;

}  // namespace mssdfs::boot_image

#endif  // TESTS_KDRIVER_BOOT_IMAGE_H_
