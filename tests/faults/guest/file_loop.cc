#include "tests/faults/guest/loop.h"

namespace mssdfs {
namespace {

// With a split of 64 KiB, part of it goes down each path.
constexpr size_t kBytes = 3 * kBlockBytes + 10 * kPageBytes;

std::string ContentOf(uint64_t step) {
  const std::vector<uint64_t> words(kBytes / sizeof(step), step);
  return {reinterpret_cast<const char*>(words.data()), kBytes};
}

class FileLoop final : public Loop {
 public:
  explicit FileLoop(const Mounted& volume)
      : volume_(volume),
        file_(volume.Open("/file")),
        draft_(volume.Open("/", O_RDWR | O_TMPFILE)) {}

  uint64_t Inspect() override {
    const std::string content = volume_.ReadAll(file_);
    uint64_t step = 0;
    content.copy(reinterpret_cast<char*>(&step), sizeof(step));
    Require(content.empty() || content == ContentOf(step), "the file is a mixture of two steps");
    return step;
  }

  void Step(uint64_t step) override {
    const bool swaps = step % 2 == 0;
    volume_.WriteAt(swaps ? draft_ : file_, ContentOf(step), 0);
    if (swaps) Must(ulibfs_swap_range(volume_, file_, 0, draft_, 0, kBytes));
  }

 private:
  const Mounted& volume_;
  const int file_;
  const int draft_;
};

}  // namespace

std::unique_ptr<Loop> MakeFileLoop(const Mounted& volume) {
  return std::make_unique<FileLoop>(volume);
}

}  // namespace mssdfs
