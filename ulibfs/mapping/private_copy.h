#ifndef ULIBFS_MAPPING_PRIVATE_COPY_H_
#define ULIBFS_MAPPING_PRIVATE_COPY_H_

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/base/numbers.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {

// Part of a file, copied for a private mapping. Once that is shown it is ordinary memory.
class PrivateCopy {
 public:
  // The mapping has `bytes`, and the file has the first `stored` of them. fill() copies those to
  // memory that holds zeros.
  static Result<PrivateCopy> Make(uint64_t bytes, uint64_t stored,
                                  FunctionRef<Status(std::byte*)> fill);
  // The kernel copies these pages of its own file as they are needed.
  static PrivateCopy OfFile(UniqueFd file, Interval pages);
  // Replaces whatever is there.
  Status ShowAt(void* start, int protection);

 private:
  uint64_t bytes_ = 0;
  // A file in memory, so that the kernel gives a private mapping of it all of its usual meaning.
  UniqueFd file_;
  off_t offset_ = 0;
  Mapping plain_;  // in its place, for a process that may not make one
};

}  // namespace mssdfs

#endif  // ULIBFS_MAPPING_PRIVATE_COPY_H_
