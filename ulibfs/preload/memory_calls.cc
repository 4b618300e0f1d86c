// Mapping files of the volume.
#include <sys/mman.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"

namespace mssdfs::preload {
namespace {

long MapCopy(const Call& call, int file) {
  const size_t length = call[1];
  const off_t offset = call[5];
  if (offset % getpagesize() != 0) return -EINVAL;
  const long readable = Volume(library.pread, file, nullptr, 0, 0);
  if (readable != 0) return readable == -EBADF ? -EACCES : -ENODEV;
  const long address = OR_FAIL(Kernel(SYS_mmap, call.words[0], length, PROT_READ | PROT_WRITE,
                                      call.words[3] | MAP_ANONYMOUS, -1, 0));
  const size_t whole_pages = (length + getpagesize() - 1) & -static_cast<size_t>(getpagesize());
  long result = 1;
  for (size_t done = 0; done < whole_pages && result > 0; done += result) {
    result = Volume(library.pread, file, reinterpret_cast<char*>(address) + done,
                    whole_pages - done, offset + done);
  }
  if (result >= 0) result = Kernel(SYS_mprotect, address, length, call.words[2]);
  if (result == 0) return address;
  Kernel(SYS_munmap, address, length);
  return result;
}

long Map(const Call& call) {
  const int flags = call[3];
  if ((flags & MAP_ANONYMOUS) != 0 || !OnVolume(call[4])) return kToKernel;
  const int file = static_cast<int>(OR_FAIL(FileOf(call[4])));
  return (flags & MAP_TYPE) == MAP_PRIVATE ? MapCopy(call, file) : -ENODEV;
}

}  // namespace

void ServeMemoryCalls() { Serve({SYS_mmap}, Map); }

}  // namespace mssdfs::preload
