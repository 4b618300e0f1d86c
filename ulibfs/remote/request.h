#ifndef ULIBFS_REMOTE_REQUEST_H_
#define ULIBFS_REMOTE_REQUEST_H_

#include <fcntl.h>

#include "ulibfs/remote/protocol.h"

namespace mssdfs::remote {

// A Command, with its texts and data still in the caller's memory.
struct Request {
  Op op;
  uint8_t options = 0;
  int fd = AT_FDCWD;
  const char* path = nullptr;
  int other_fd = AT_FDCWD;
  const char* other_text = nullptr;
  int flags = 0;
  uint32_t mode = 0;
  int64_t offset = 0;
  int64_t length = 0;
  int64_t other_offset = 0;
  // Sizes are cut to kBulkBytes.
  const void* input = nullptr;
  size_t input_bytes = 0;
  void* output = nullptr;
  size_t output_room = 0;
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_REQUEST_H_
