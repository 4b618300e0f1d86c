// What every function of the C API is made of. It is all in line, so that a request costs one
// virtual call.
#ifndef ULIBFS_API_CALL_H_
#define ULIBFS_API_CALL_H_

#include <new>
#include <type_traits>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs {

inline constexpr Error kNullPath{EFAULT, "the path is a null pointer"};

// What a call is, for ulibfs_last_error.
struct CallName {
  const char* name;
  const char* path = nullptr;
  const char* second_path = nullptr;
  bool releases = false;  // destructors make it, so it is no cancellation point
};

// Sets errno and this thread's last error.
void Report(const CallName& call, Error error) noexcept;

// Turns body()'s Result into C's conventions: its value (0 for a Status), or -1 or null and errno.
// A cancellation ends the call before it begins, or not at all.
template <typename Return, typename Body>
[[gnu::always_inline]] inline Return Reported(const CallName& call, const Body& body) {
  if (!call.releases) ActOnCancellation();
  Error error{ENOMEM};
  try {
    auto result = body();
    if (result.ok()) [[likely]] {
      if constexpr (std::is_same_v<decltype(result), Status>) {
        return 0;
      } else {
        return static_cast<Return>(*result);
      }
    }
    error = result.error();
  } catch (const std::bad_alloc&) {
  }
  Report(call, error);
  if constexpr (std::is_pointer_v<Return>) {
    return nullptr;
  } else {
    return -1;
  }
}

// Reported, for a body() that may reach a cancellation point of the C library.
template <typename Return = int, typename Body>
Return Guarded(const CallName& call, const Body& body) {
  return Reported<Return>(call, [&] {
    const NoCancellation no_cancellation;
    return body();
  });
}

// Reported, for body(volume). Requests postpone cancellation themselves where they need to.
template <typename Return = int, typename Body>
[[gnu::always_inline]] inline Return WithVolume(ulibfs_volume* volume, const CallName& call,
                                                const Body& body) {
  using Outcome = std::invoke_result_t<Body, Volume&>;
  const auto checked = [&]() __attribute__((always_inline)) {
    if (volume == nullptr) return Outcome(Error{EINVAL, "the volume is a null pointer"});
    return body(*static_cast<Volume*>(volume));
  };
  return Reported<Return>(call, checked);
}

// For a function that is one request.
template <typename Return = int, typename Request>
[[gnu::always_inline]] inline Return Call(ulibfs_volume* volume, const CallName& call,
                                          const Request& request) {
  const auto body = [&](Volume & mounted) __attribute__((always_inline)) {
    return mounted.Call(request);
  };
  return WithVolume<Return>(volume, call, body);
}

// The same for one whose first field is a Target, whose path goes into the error.
template <typename Return = int, typename Request>
[[gnu::always_inline]] inline Return CallOn(ulibfs_volume* volume, const char* name,
                                            const Request& request) {
  const Target& file = request.file;
  return Call<Return>(volume, {name, file.kind == Target::Kind::kPath ? file.path : nullptr},
                      request);
}

}  // namespace mssdfs

#endif  // ULIBFS_API_CALL_H_
