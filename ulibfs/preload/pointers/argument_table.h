// Which arguments of each system call are pointers that a handler, or the library, follows.
#ifndef ULIBFS_PRELOAD_POINTERS_ARGUMENT_TABLE_H_
#define ULIBFS_PRELOAD_POINTERS_ARGUMENT_TABLE_H_

#include <array>
#include <cstdint>

#include "ulibfs/preload/patch/entry.h"

namespace mssdfs::preload {

struct PointerArgument {
  enum Kind : uint8_t {
    kNone,
    kPath,
    kStrings,  // a list that ends with null
    // These have `bytes` bytes.
    kInput,
    kOutput,
    kResult,  // an output that may not be null, and is written last
    // The next argument is the size of these, or the count.
    kSizedInput,
    kSource,
    kDestination,
    kSourceParts,
    kDestinationParts,
    kSocketAddress,
    kPolled,
    kMessages,
    // These have rules of their own.
    kMessage,
    kSelected,
    kFcntl,
    kIoctl,
    kAttributeSource,
    kAttributeDestination,
    kMountSetting,
    kPinnedObject,
  };

  Kind kind = kNone;
  uint8_t index = 0;
  uint16_t bytes = 0;
};

// Those that are in use come first.
using PointerArguments = std::array<PointerArgument, 3>;

extern const std::array<PointerArguments, MSSDFS_CALL_LIMIT> kPointerArguments;

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_POINTERS_ARGUMENT_TABLE_H_
