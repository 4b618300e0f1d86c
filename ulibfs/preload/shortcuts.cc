// The commonest calls are also caught by name, which saves the volume's some 20 ns: the C library's
// wrapper, and keeping every register. Nothing depends on it.
#include <dlfcn.h>
#include <pthread.h>
#include <sys/single_threaded.h>

#include "ulibfs/preload/calls/size_limit.h"
#include "ulibfs/preload/cancellation.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/pointers/probe.h"

namespace mssdfs::preload {
namespace {

struct Next {
  decltype(&::read) read;
  decltype(&::write) write;
  decltype(&::pread) pread;
  decltype(&::pwrite) pwrite;
  decltype(&::lseek) lseek;
  decltype(&::fstat) fstat;
};

Next next;

// Now, since a signal handler may make the first call.
[[gnu::constructor(101)]] void FindNext() {
  const auto find = []<typename Function>(Function*& function, const char* name) {
    function = reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
  };
  find(next.read, "read");
  find(next.write, "write");
  find(next.pread, "pread");
  find(next.pwrite, "pwrite");
  find(next.lseek, "lseek");
  find(next.fstat, "fstat");
}

// A call with a bad pointer goes the long way, which knows what to answer.
bool IsUsable(void* bytes, size_t count, off_t /*offset*/ = 0) {
  return bytes != nullptr && count <= SSIZE_MAX && EndsAllow(Access::kWrite, Word(bytes), count);
}
bool IsUsable(const void* bytes, size_t count, off_t /*offset*/ = 0) {
  return bytes != nullptr && EndsAllow(Access::kRead, Word(bytes), count);
}
bool IsUsable(struct stat* status) { return IsUsable(status, sizeof(*status)); }
bool IsUsable(off_t /*offset*/, int /*whence*/) { return true; }

enum class Cancels { kNo, kYes };

template <auto kNext, auto kFunction, Cancels kCancels, typename... Values>
auto Shortcut(int fd, Values... values) {
  if (next.*kNext == nullptr) [[unlikely]] {
    FindNext();  // another library has claimed to start first
  }
  const Slot slot = SlotOf(fd);
  if (slot.kind != Slot::kFile || slot.has(Slot::kCeded) || this_thread.inside || SizeIsLimited() ||
      !library.mounted.load(std::memory_order_acquire) || !IsUsable(values...)) {
    return (next.*kNext)(fd, values...);
  }
  const auto serve = [&] {
    const Inside inside;
    return (library.*kFunction)(library.volume, slot.number(), values...);
  };
  const auto serve_threaded = [&] {
    if (kCancels == Cancels::kYes) pthread_testcancel();
    const DeferredCancellation deferred;
    return serve();
  };
  const auto result = __libc_single_threaded != 0 ? serve() : serve_threaded();
  // Another process has ceded the offset.
  return result >= 0 || errno != EREMOTE ? result : (next.*kNext)(fd, values...);
}

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

ssize_t read(int fd, void* bytes, size_t count) {
  return Shortcut<&Next::read, &Library::read, Cancels::kYes>(fd, bytes, count);
}
ssize_t write(int fd, const void* bytes, size_t count) {
  return Shortcut<&Next::write, &Library::write, Cancels::kYes>(fd, bytes, count);
}
ssize_t pread(int fd, void* bytes, size_t count, off_t offset) {
  return Shortcut<&Next::pread, &Library::pread, Cancels::kYes>(fd, bytes, count, offset);
}
ssize_t pwrite(int fd, const void* bytes, size_t count, off_t offset) {
  return Shortcut<&Next::pwrite, &Library::pwrite, Cancels::kYes>(fd, bytes, count, offset);
}
off_t lseek(int fd, off_t offset, int whence) noexcept {
  return Shortcut<&Next::lseek, &Library::lseek, Cancels::kNo>(fd, offset, whence);
}
int fstat(int fd, struct stat* status) noexcept {
  return Shortcut<&Next::fstat, &Library::fstat, Cancels::kNo>(fd, status);
}

[[gnu::alias("pread")]] ssize_t pread64(int, void*, size_t, off_t);
[[gnu::alias("pwrite")]] ssize_t pwrite64(int, const void*, size_t, off_t);
[[gnu::alias("lseek")]] off_t lseek64(int, off_t, int) noexcept;
int fstat64(int fd, struct stat64* status) noexcept {
  return Shortcut<&Next::fstat, &Library::fstat, Cancels::kNo>(
      fd, reinterpret_cast<struct stat*>(status));
}
}
#pragma GCC visibility pop

}  // namespace mssdfs::preload
