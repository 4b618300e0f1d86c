#ifndef ULIBFS_BASE_RESULT_H_
#define ULIBFS_BASE_RESULT_H_

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <utility>

namespace mssdfs {

// An errno and its cause in words. `why` is a literal, or comes from ErrorOf() in failure.h.
struct Error {
  int code = 0;
  const char* why = nullptr;
};

// From a request that has changed nothing, and finds that another thread or process got there
// first. Volume::Run makes it again.
inline constexpr Error kStartOver{ERESTART};

inline Error Damaged(const char* what) { return {EUCLEAN, what}; }

// Holds a value, if ok(), or else an operating error. A broken invariant is a MSSDFS_CHECK instead.
template <typename T>
class [[nodiscard]] Result {
 public:
  Result(T value) : value_(std::move(value)) {}  // NOLINT(google-explicit-constructor)
  Result(Error error) : error_(error) {}         // NOLINT(google-explicit-constructor)

  bool ok() const { return error_.code == 0; }
  int code() const { return error_.code; }
  Error error() const { return error_; }
  T& operator*() { return value_; }
  const T& operator*() const { return value_; }
  T* operator->() { return &value_; }
  const T* operator->() const { return &value_; }
  T Take() { return std::move(value_); }

 private:
  T value_{};
  Error error_;
};

template <>
class [[nodiscard]] Result<void> {
 public:
  Result() = default;
  Result(Error error) : error_(error) {}  // NOLINT(google-explicit-constructor)

  bool ok() const { return error_.code == 0; }
  int code() const { return error_.code; }
  Error error() const { return error_; }
  void Take() const {}

 private:
  Error error_;
};

using Status = Result<void>;

// For best-effort work, whose failure leaves a state that is still correct.
template <typename T>
void Ignore(const Result<T>& /*result*/) {}

[[noreturn]] inline void CheckFailed(const char* condition, const char* file, int line) {
  (void)std::fprintf(stderr, "%s:%d: broken invariant: %s\n", file, line, condition);
  std::abort();
}

}  // namespace mssdfs

// The value of a Result, or a return of its error from the enclosing function.
#define TRY(...)                                                          \
  ({                                                                      \
    auto try_result = (__VA_ARGS__);                                      \
    if (__builtin_expect(!try_result.ok(), 0)) return try_result.error(); \
    try_result.Take();                                                    \
  })

#define MSSDFS_CHECK(condition) \
  ((condition) ? void() : ::mssdfs::CheckFailed(#condition, __FILE__, __LINE__))

#endif  // ULIBFS_BASE_RESULT_H_
