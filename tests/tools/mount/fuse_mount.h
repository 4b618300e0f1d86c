#ifndef MSSDFS_TESTS_TOOLS_MOUNT_FUSE_MOUNT_H_
#define MSSDFS_TESTS_TOOLS_MOUNT_FUSE_MOUNT_H_

#include <memory>
#include <set>
#include <string>

#include "tests/support/child.h"
#include "tests/support/test_volume.h"

namespace mssdfs {

// A volume that the test uses through the library, and through `mssdfs mount` at the same time.
// The parameter says whether it is strict, where from Linux 6.6 writes bypass the kernel's cache.
class FuseMount : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override;
  void TearDown() override;

  std::string Path(const std::string& name) const { return directory_.path() + "/" + name; }
  // Through the kernel. It is closed at the end of the test, unless Close has done so.
  int Open(const std::string& name, int flags = O_RDWR | O_CREAT);
  void Close(int fd);
  static std::string ReadAt(int fd, size_t count, off_t offset);

  TestVolume volume_{
      {.memory_bytes = 64 * kMiB,
       .mode = static_cast<uint32_t>(GetParam() ? ULIBFS_MODE_STRICT : ULIBFS_MODE_SYNC)}};
  std::unique_ptr<Child> server_;

 private:
  const ScratchDirectory directory_;
  std::set<int> open_;
};

// Waits for what another process does in its own time. False if it has not happened in a minute.
bool Eventually(const std::function<bool()>& condition);

}  // namespace mssdfs

#endif  // MSSDFS_TESTS_TOOLS_MOUNT_FUSE_MOUNT_H_
