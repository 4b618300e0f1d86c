// A structure for each row of requests.def.
#ifndef ULIBFS_VOLUME_REQUESTS_H_
#define ULIBFS_VOLUME_REQUESTS_H_

#include <algorithm>
#include <span>
#include <string_view>

#include "ulibfs/base/result.h"
#include "ulibfs/volume/arguments.h"

namespace mssdfs {

enum class Opcode : uint8_t {
#define REQUEST(name, ...) k##name,
#define SERVICE_REQUEST REQUEST
#include "ulibfs/volume/requests.def"
  kCount,  // of those that travel
#define LOCAL_REQUEST(name, ...) k##name,
#include "ulibfs/volume/requests.def"
};

// What a request does to open files' contents, by which a service puts requests in order.
enum class FileEffect : uint8_t {
  kOther,      // it changes no file's status, or does so in a commit
  kWritesAny,  // it may change any file
  // These concern the file of its first descriptor.
  kLooks,  // at its size or offset
  kReads,
  kWrites,
};

namespace request {

#define REQUEST(name, result, effect, ...)                                                  \
  struct name {                                                                             \
    using Value = result;                                                                   \
    static constexpr Opcode kOp = Opcode::k##name;                                          \
    static constexpr FileEffect kEffect = FileEffect::effect;                               \
    static constexpr int kFields = std::ranges::count(std::string_view(#__VA_ARGS__), ';'); \
    __VA_ARGS__                                                                             \
  };
#define LOCAL_REQUEST REQUEST
#define SERVICE_REQUEST REQUEST
#include "ulibfs/volume/requests.def"

}  // namespace request

template <typename Request>
using ResultOf = Result<typename Request::Value>;

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_REQUESTS_H_
