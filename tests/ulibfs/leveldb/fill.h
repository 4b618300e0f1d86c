#ifndef TESTS_ULIBFS_LEVELDB_FILL_H_
#define TESTS_ULIBFS_LEVELDB_FILL_H_

#include <string>

#include "tests/support/test_volume.h"

namespace mssdfs {

// Makes a file that takes all the free space of both zones.
inline void Fill(const Mount& volume, const std::string& path) {
  const int fd = volume.Open(path);
  const std::string bytes(kMiB, 'x');
  for (const int64_t piece : {kMiB, kPage}) {
    while (ulibfs_write(volume, fd, bytes.data(), piece) > 0) continue;
    EXPECT_EQ(errno, ENOSPC);
  }
  ASSERT_OK(ulibfs_close(volume, fd));
}

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_LEVELDB_FILL_H_
