#include "ulibfs/preload/call.h"

#include <cstdint>

#include "ulibfs/preload/descriptors.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/library.h"

extern "C" {
uint8_t mssdfs_filters[MSSDFS_CALL_LIMIT];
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

extern "C" long mssdfs_dispatch(const Call& call) {
  const Handlers& served = handlers[call.number];
  if (this_thread.inside) [[unlikely]] {
    this_thread.calls_inside++;
    return served.library != nullptr ? served.library(call) : kToKernel;
  }
  if (served.file != nullptr && OnVolume(call[0])) {
    return served.file(call, static_cast<int>(OR_FAIL(FileOf(call[0]))));
  }
  return served.program != nullptr ? served.program(call) : kToKernel;
}

}  // namespace mssdfs::preload
