// The one transaction that gives a file its first bytes.
#include <sys/mman.h>

#include <csignal>

#include "tests/faults/support/bystanders.h"
#include "tests/faults/support/image_files.h"
#include "tests/support/child.h"

namespace mssdfs {
namespace {

TEST(FirstWrite, ASlowFaultInItsBufferHoldsUpNoOtherFile) {
  const ImageFiles images(kSyncAdaptive);
  const Mounted volume(images.Open());
  volume.WriteFile("/other", "bytes");
  const int fd = volume.Open("/new");
  Child writer([&] {
    void* const buffer = mmap(nullptr, kPageBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    signal(SIGSEGV, [](int) { raise(SIGSTOP); });
    ulibfs_pwrite(volume, fd, buffer, kPageBytes, 0);
  });
  AwaitStop(writer);
  EXPECT_EQ(ulibfs_unlink(volume, "/other"), 0);
  writer.Kill();
}

}  // namespace
}  // namespace mssdfs
