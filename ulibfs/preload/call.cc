#include "ulibfs/preload/call.h"

#include <cstdint>

#include "ulibfs/preload/descriptors.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/pointers/bad_pointers.h"

extern "C" {
uint8_t mssdfs_filters[MSSDFS_CALL_LIMIT];
long mssdfs_final_failure;
}

namespace mssdfs::preload {
namespace {

struct Handlers {
  FileHandler file;
  Handler program;
  Handler library;
};

std::array<Handlers, MSSDFS_CALL_LIMIT> handlers;

template <typename Function>
void Register(std::initializer_list<int> numbers, Function Handlers::*role, Function handler,
              uint8_t filter) {
  for (const int number : numbers) {
    handlers[number].*role = handler;
    mssdfs_filters[number] = std::max(mssdfs_filters[number], filter);
  }
}

// The test that entry.S makes.
bool PassesFilter(unsigned number, int fd) {
  if (!IsServed(number)) return false;
  // CallsArrive counts on a descriptor that is out of range to pass, as it does in entry.S.
  if (static_cast<unsigned>(fd) >= MSSDFS_DESCRIPTOR_LIMIT) return true;
  return mssdfs_filters[number] == MSSDFS_FILTER_ALL || SlotOf(fd).kind != Slot::kHost;
}

inline long RunHandler(const Call& call) {
  const Handlers& served = handlers[call.number];
  if (served.file != nullptr && OnVolume(call[0])) {
    const long result = served.file(call, static_cast<int>(OR_FAIL(FileOf(call[0]))));
    // The call needs an offset that has been ceded.
    return result == -EREMOTE ? ExposeOr(call[0], result) : result;
  }
  return served.program != nullptr ? served.program(call) : kToKernel;
}

[[gnu::always_inline]] inline long Dispatch(const Call& call, const int* cancel_flags) {
  const Handlers& served = handlers[call.number];
  if (this_thread.inside) [[unlikely]] {
    this_thread.calls_inside++;
    return served.library != nullptr ? served.library(call) : kToKernel;
  }
  const DeferredCancellation deferred(cancel_flags);
  return PointersAreGood(call) ? RunHandler(call) : ServeWithBadPointer(call, RunHandler);
}

}  // namespace

void Serve(std::initializer_list<int> numbers, Handler handler) {
  Register(numbers, &Handlers::program, handler, MSSDFS_FILTER_ALL);
}

void Serve(std::initializer_list<int> numbers, FileHandler handler) {
  Register(numbers, &Handlers::file, handler, MSSDFS_FILTER_DESCRIPTOR);
}

void ServeSlots(std::initializer_list<int> numbers, Handler handler) {
  Register(numbers, &Handlers::program, handler, MSSDFS_FILTER_DESCRIPTOR);
}

void ServeLibrary(std::initializer_list<int> numbers, Handler handler, uint8_t filter) {
  Register(numbers, &Handlers::library, handler, filter);
}

bool IsServed(unsigned number) {
  return number < MSSDFS_CALL_LIMIT && mssdfs_filters[number] != MSSDFS_FILTER_NONE;
}

void SetFilter(std::initializer_list<int> numbers, uint8_t filter) {
  for (const int number : numbers) mssdfs_filters[number] = filter;
}

void StopServing() {
  std::ranges::fill(mssdfs_filters, MSSDFS_FILTER_NONE);
  // entry.S would make these with its own frame on the stack.
  Serve({SYS_vfork, SYS_clone, SYS_clone3}, [](const Call& /*call*/) { return kToKernelInPlace; });
}

long WaitInKernel(long number, const Arguments& words) {
  const Cancellation cancellation = this_thread.cancellation;
  if (cancellation.flags != nullptr) {
    return libc_cancellable_syscall(cancellation.flags, number, words[0], words[1], words[2],
                                    words[3], words[4], words[5]);
  }
  if (!cancellation.asynchronous) return KernelWith(number, words);
  // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous): it is the caller's own setting.
  pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
  const long result = KernelWith(number, words);
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
  return result;
}

extern "C" long mssdfs_dispatch(const Call& call) { return Dispatch(call, nullptr); }

long EnterCancellable(const int* cancel_flags, long number, long word0, long word1, long word2,
                      long word3, long word4, long word5) {
  const auto ask_kernel = [&] {
    return libc_cancellable_syscall(cancel_flags, number, word0, word1, word2, word3, word4, word5);
  };
  if (!PassesFilter(number, static_cast<int>(word0))) return ask_kernel();
  if (!this_thread.inside) pthread_testcancel();
  Call call = {{word0, word1, word2, word3, word4, word5}, number, MSSDFS_NOT_ASKED};
  while (true) {
    const long result = Dispatch(call, cancel_flags);
    if (result != kToKernel && result != kToKernelWatched) return result;
    call.answer = ask_kernel();
    if (result == kToKernel || !IsNotFound(call.answer)) return call.answer;
  }
}

}  // namespace mssdfs::preload
