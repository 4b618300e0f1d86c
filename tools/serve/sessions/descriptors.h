#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_DESCRIPTORS_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_DESCRIPTORS_H_

#include <memory>
#include <vector>

#include "tools/serve/files/served_file.h"
#include "ulibfs/base/number_set.h"
#include "ulibfs/remote/protocol.h"

namespace mssdfs::service {

// One client's descriptors, from `base` on. No number that a client gives reaches the engine.
class DescriptorTable {
 public:
  struct Entry {
    std::shared_ptr<ServedFile> file;
    int flags = 0;  // or FD_CLOEXEC
  };

  explicit DescriptorTable(int base) : base_(base) {}

  bool InRange(int fd) const { return fd >= base_ && fd - base_ < remote::kMaxDescriptors; }
  // Null if it is not open.
  Entry* Find(int fd) {
    const size_t index = static_cast<int64_t>(fd) - base_;
    return index < entries_.size() && entries_[index].file != nullptr ? &entries_[index] : nullptr;
  }

  Result<int> LowestFree(int from) const {
    const int fd = base_ + used_.LowestAbsent(std::max(from - base_, Descriptors::kFirst));
    if (InRange(fd)) return fd;
    return ErrorOf(EMFILE, "the service allows a process {} descriptors", remote::kMaxDescriptors);
  }

  // `fd` is InRange. Returns the file that was there.
  std::shared_ptr<ServedFile> Replace(int fd, Entry entry) {
    const int index = fd - base_;
    if (index >= std::ssize(entries_)) entries_.resize(index + 1);
    used_.Assign(index, entry.file != nullptr);
    return std::exchange(entries_[index], std::move(entry)).file;
  }

 private:
  int base_;
  NumberSet<remote::kMaxDescriptors> used_;
  std::vector<Entry> entries_;
};

struct DescriptorSets {
  DescriptorTable& For(int fd) { return fd >= remote::kFirstHold ? holds : plain; }

  DescriptorTable plain{0};
  DescriptorTable holds{remote::kFirstHold};
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_DESCRIPTORS_H_
