#ifndef ULIBFS_VOLUME_DIRECTORY_STREAM_H_
#define ULIBFS_VOLUME_DIRECTORY_STREAM_H_

#include <dirent.h>

#include <array>
#include <optional>

#include "ulibfs/volume/volume.h"

namespace mssdfs {

// Reads an open directory an entry at a time, and asks the volume for many at once. As with the C
// library's streams, it may still give a name that has gone since.
class DirectoryStream {
 public:
  explicit DirectoryStream(int fd) : fd_(fd) {}  // NOLINT(*-member-init)

  int fd() const { return fd_; }
  // Null at the end. The entry lasts until the next call.
  Result<dirent*> Next(Volume& volume) {
    if (next_ == end_) {
      Forget();
      end_ = TRY(volume.Call(request::List{fd_, {buffer_.data(), kBatchBytes}}));
      if (end_ == 0) return nullptr;
    }
    auto* const entry = reinterpret_cast<dirent*>(&buffer_[next_]);
    next_ += entry->d_reclen;
    position_ = entry->d_off;
    return entry;
  }
  // Where the stream is, if the descriptor's offset is ahead of that.
  std::optional<off_t> position() const {
    return next_ != end_ ? std::optional(position_) : std::nullopt;
  }
  // Drops what has been read ahead.
  void Forget() { next_ = end_ = 0; }

 private:
  static constexpr size_t kBatchBytes = 8192;

  const int fd_;
  size_t next_ = 0;
  size_t end_ = 0;
  off_t position_ = 0;
  // A caller may copy a whole dirent from the last entry.
  alignas(dirent) std::array<char, kBatchBytes + sizeof(dirent)> buffer_;
};

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_DIRECTORY_STREAM_H_
