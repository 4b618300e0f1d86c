#include "ulibfs/preload/patch/code_writer.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include <cstring>

#include "ulibfs/preload/kernel.h"

namespace mssdfs::preload {
namespace {

constexpr int kRunnable = PROT_READ | PROT_EXEC;

long FirstPageOf(const CodeEdit& edit) { return Word(edit.at) & -kCodePageBytes; }
long PagesEndOf(const CodeEdit& edit) {
  return (Word(edit.at + edit.size) + kCodePageBytes - 1) & -kCodePageBytes;
}

// Puts a copy of the pages from `first` to `end`, with `edits`, in their place.
bool ReplacePages(long first, long end, std::span<const CodeEdit> edits) {
  const long bytes = end - first;
  // A write past the limit would end the process.
  rlimit limit{};
  if (Kernel(SYS_getrlimit, RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur < rlim_t(bytes)) {
    return false;
  }
  const long copy = Kernel(SYS_memfd_create, "mssdfs-code", MFD_CLOEXEC);
  if (copy < 0) return false;
  bool done = Kernel(SYS_write, copy, first, bytes) == bytes;
  for (const CodeEdit& edit : edits) {
    done = done && Kernel(SYS_pwrite64, copy, edit.bytes.data(), edit.size,
                          Word(edit.at) - first) == Word(edit.size);
  }
  done = done && Kernel(SYS_mmap, first, bytes, kRunnable, MAP_PRIVATE | MAP_FIXED, copy, 0) >= 0;
  Kernel(SYS_close, copy);
  return done;
}

}  // namespace

bool SealCode(std::span<char> pages) {
  return Kernel(SYS_mprotect, pages.data(), pages.size(), kRunnable) == 0 ||
         ReplacePages(Word(pages.data()), Word(pages.data() + pages.size()), {});
}

bool EditCode(std::span<const CodeEdit> edits) {
  if (edits.empty()) return true;
  const long first = FirstPageOf(edits.front());
  const long bytes = PagesEndOf(edits.back()) - first;
  // The pages stay executable, since memcpy may be on one of them.
  if (Kernel(SYS_mprotect, first, bytes, kRunnable | PROT_WRITE) == 0) {
    for (const CodeEdit& edit : edits) std::memcpy(edit.at, edit.bytes.data(), edit.size);
    return Kernel(SYS_mprotect, first, bytes, kRunnable) == 0;
  }
  // Pages with no edit stay shared with other processes.
  while (!edits.empty()) {
    size_t count = 1;
    while (count < edits.size() && FirstPageOf(edits[count]) <= PagesEndOf(edits[count - 1])) {
      count++;
    }
    if (!ReplacePages(FirstPageOf(edits[0]), PagesEndOf(edits[count - 1]), edits.first(count))) {
      return false;
    }
    edits = edits.subspan(count);
  }
  return true;
}

}  // namespace mssdfs::preload
