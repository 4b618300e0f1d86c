#ifndef ULIBFS_BASE_FUNCTION_REF_H_
#define ULIBFS_BASE_FUNCTION_REF_H_

#include <type_traits>
#include <utility>

namespace mssdfs {

// Borrows a callable, which must outlive it, so that passing a lambda allocates nothing.
template <typename Signature>
class FunctionRef;

template <typename Return, typename... Arguments>
class FunctionRef<Return(Arguments...)> {
 public:
  template <typename Callable>
  FunctionRef(const Callable& callable)  // NOLINT(google-explicit-constructor)
      : callable_(&callable), call_([](const void* target, Arguments... arguments) -> Return {
          return (*static_cast<const Callable*>(target))(std::forward<Arguments>(arguments)...);
        }) {}

  Return operator()(Arguments... arguments) const {
    return call_(callable_, std::forward<Arguments>(arguments)...);
  }

 private:
  const void* callable_;
  Return (*call_)(const void*, Arguments...);
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_FUNCTION_REF_H_
