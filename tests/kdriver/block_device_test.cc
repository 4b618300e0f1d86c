#include <liburing.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>

#include <cstring>
#include <fstream>

#include "tests/kdriver/driver.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

std::string FirstWord(const std::string& path) {
  std::string word;
  std::ifstream(path) >> word;
  return word;
}

class BlockDevice : public DriverTest {
 protected:
  // Columns of the NVMe namespace's statistics.
  static constexpr int kDiscards = 11;
  static constexpr int kFlushes = 15;

  uint64_t NamespaceCount(int column) const {
    std::ifstream statistics("/sys/block/" + namespace_name + "/stat");
    uint64_t count = 0;
    for (int i = 0; i <= column; ++i) statistics >> count;
    return count;
  }

  const std::string namespace_path = FirstWord("/sys/module/mssd/parameters/block");
  const std::string namespace_name = namespace_path.substr(namespace_path.rfind('/') + 1);
  const OpenFile node{kBlockNode, O_RDWR | O_DIRECT};
};

TEST_F(BlockDevice, HasTheLimitsOfTheNamespace) {
  for (const char* name :
       {"size", "queue/logical_block_size", "queue/max_hw_sectors_kb", "queue/max_segments",
        "queue/write_cache", "queue/fua", "queue/rotational", "queue/discard_granularity"}) {
    const std::string expected = FirstWord("/sys/block/" + namespace_name + "/" + name);
    EXPECT_NE(expected, "") << name;
    EXPECT_EQ(FirstWord(std::string("/sys/block/mssd0n1/") + name), expected) << name;
  }
}

// The buffers are 2 MiB pages, 4 KiB pages and a hole, and each request has to be split.
TEST_F(BlockDevice, IoUringMovesBytesBetweenTheTwoZones) {
  constexpr uint64_t kBacked = 2 * kHuge + 5 * kSmall;
  constexpr uint64_t kBytes = kBacked + kSmall;
  constexpr uint64_t kCopy = 8 * kHuge;
  ASSERT_EQ(driver.Reserve(0, kBacked), 0);
  ASSERT_EQ(driver.Reserve(kCopy, kBytes), 0);
  const std::string bytes = Random().Bytes(kBacked) + std::string(kSmall, '\0');
  memcpy(window.At(0), bytes.data(), kBacked);
  window.Store(kCopy + kBacked, 1);

  io_uring ring;
  ASSERT_EQ(io_uring_queue_init(4, &ring, 0), 0);
  const auto complete = [&ring] {
    io_uring_cqe* completion = nullptr;
    io_uring_submit(&ring);
    if (io_uring_wait_cqe(&ring, &completion) != 0) return -1;
    const int result = completion->res;
    io_uring_cqe_seen(&ring, completion);
    return result;
  };
  io_uring_prep_write(io_uring_get_sqe(&ring), node.fd(), window.At(0), kBytes, kSmall);
  EXPECT_EQ(complete(), int{kBytes});
  io_uring_prep_read(io_uring_get_sqe(&ring), node.fd(), window.At(kCopy), kBytes, kSmall);
  EXPECT_EQ(complete(), int{kBytes});
  io_uring_queue_exit(&ring);
  EXPECT_TRUE(std::string_view(window.At(kCopy), kBytes) == bytes);

  std::string on_namespace(kBytes, '\1');
  ASSERT_EQ(pread(OpenFile(namespace_path, O_RDONLY).fd(), on_namespace.data(), kBytes, kSmall),
            ssize_t{kBytes});
  EXPECT_TRUE(on_namespace == bytes);
}

TEST_F(BlockDevice, FlushesDurableWritesAndDiscardsReachTheNamespace) {
  ASSERT_EQ(driver.Reserve(0, kSmall), 0);
  window.Store(0, 9);
  const iovec page = {window.At(0), kSmall};
  EXPECT_EQ(pwritev2(node.fd(), &page, 1, 0, RWF_DSYNC), ssize_t{kSmall});
  window.Store(0, 0);
  EXPECT_EQ(preadv(node.fd(), &page, 1, 0), ssize_t{kSmall});
  EXPECT_EQ(window.Load(0), 9u);

  const uint64_t flushes = NamespaceCount(kFlushes);
  EXPECT_EQ(fdatasync(node.fd()), 0);
  EXPECT_GT(NamespaceCount(kFlushes), flushes);

  const uint64_t discards = NamespaceCount(kDiscards);
  const uint64_t range[] = {0, kHuge};
  EXPECT_EQ(ioctl(node.fd(), BLKDISCARD, range), 0);
  EXPECT_GT(NamespaceCount(kDiscards), discards);
}

TEST_F(BlockDevice, EndsWhereTheNamespaceDoes) {
  ASSERT_EQ(driver.Reserve(0, kSmall), 0);
  const auto end = static_cast<off_t>(driver.Info().block_bytes);
  EXPECT_EQ(pwrite(node.fd(), window.At(0), kSmall, end - kSmall), ssize_t{kSmall});
  EXPECT_EQ(ErrorOf(pwrite(node.fd(), window.At(0), kSmall, end)), ENOSPC);
  EXPECT_EQ(ErrorOf(pwrite(node.fd(), window.At(0), kSmall, 1)), EINVAL);
}

TEST_F(BlockDevice, BothNodesTakeLocks) {
  for (const char* path : {kMemoryNode, kBlockNode}) {
    const OpenFile first(path);
    const OpenFile second(path);
    EXPECT_EQ(flock(first.fd(), LOCK_SH | LOCK_NB), 0);
    EXPECT_EQ(ErrorOf(flock(second.fd(), LOCK_EX | LOCK_NB)), EWOULDBLOCK);
    struct flock range = {F_WRLCK, SEEK_SET, 100, 1, 0};
    EXPECT_EQ(fcntl(first.fd(), F_OFD_SETLK, &range), 0);
    EXPECT_EQ(ErrorOf(fcntl(second.fd(), F_OFD_SETLK, &range)), EAGAIN);
    range.l_start = 101;
    EXPECT_EQ(fcntl(second.fd(), F_OFD_SETLK, &range), 0);
  }
}

}  // namespace
}  // namespace mssdfs
