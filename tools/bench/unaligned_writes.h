#ifndef TOOLS_BENCH_UNALIGNED_WRITES_H_
#define TOOLS_BENCH_UNALIGNED_WRITES_H_

#include <array>
#include <functional>
#include <memory>
#include <random>

#include "tools/bench/large_file.h"
#include "tools/sizes.h"

namespace mssdfs::bench {

struct WriteSizes {
  const char* name;
  uint64_t least;
  uint64_t most;

  static constexpr WriteSizes Around(const char* name, uint64_t bytes) {
    return {name, bytes - bytes / 10, bytes + bytes / 10};
  }
  uint64_t mean() const { return (least + most) / 2; }
};

// The sizes of RomeFS's study of write splitting.
inline constexpr std::array<WriteSizes, 6> kWriteSizes{
    WriteSizes::Around("4K", 4 * kKiB),   WriteSizes::Around("16K", 16 * kKiB),
    WriteSizes::Around("64K", 64 * kKiB), WriteSizes::Around("256K", 256 * kKiB),
    WriteSizes::Around("1M", kMiB),       WriteSizes{"0-1M", 1, kMiB}};

// Writes of any size and at any byte of one file. Every target gets the same.
class UnalignedWrites {
 public:
  explicit UnalignedWrites(std::shared_ptr<LargeFile> file) : file_(std::move(file)) {}

  LargeFile& file() const { return *file_; }
  void Write(const WriteSizes& sizes);

 private:
  const std::shared_ptr<LargeFile> file_;
  Payloads payloads_{2 * kMiB};
  std::mt19937_64 random_{1};
};

// One repeat of a case that is run `once`: `operation` for a while to reach a steady state, then
// for a while that is timed, with the background work that it leaves. On mssdfs it also counts the
// byte path's share of the timed writes.
void TimeSteadily(benchmark::State& state, const Settings& settings, LargeFile& file,
                  const std::function<void()>& operation);

}  // namespace mssdfs::bench

#endif  // TOOLS_BENCH_UNALIGNED_WRITES_H_
