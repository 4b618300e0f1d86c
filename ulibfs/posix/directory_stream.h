#ifndef ULIBFS_POSIX_DIRECTORY_STREAM_H_
#define ULIBFS_POSIX_DIRECTORY_STREAM_H_

#include <dirent.h>

#include <new>

#include "ulibfs/base/result.h"

namespace mssdfs {

// What a DIR points to. Its position is the descriptor's offset: 0 for ".", 1 for "..", and then
// one more than the next line to look at.
struct Stream {
  int fd;
  dirent entry;
};

inline Stream* StreamOf(DIR* stream) { return reinterpret_cast<Stream*>(stream); }

inline Result<DIR*> NewStream(int fd) {
  auto* stream = new (std::nothrow) Stream{fd, {}};
  if (stream == nullptr) return Error{ENOMEM};
  return reinterpret_cast<DIR*>(stream);
}

inline Result<int> DescriptorOf(DIR* stream) {
  if (stream == nullptr) return Error{EBADF, "the stream is a null pointer"};
  return StreamOf(stream)->fd;
}

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_DIRECTORY_STREAM_H_
