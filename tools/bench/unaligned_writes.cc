#include "tools/bench/unaligned_writes.h"

#include <chrono>

namespace mssdfs::bench {

void UnalignedWrites::Write(const WriteSizes& sizes) {
  const uint64_t bytes = sizes.least + random_() % (sizes.most - sizes.least + 1);
  file_->Write(payloads_.Next(bytes), random_() % (file_->bytes() - bytes));
}

void TimeSteadily(benchmark::State& state, const Settings& settings, LargeFile& file,
                  const std::function<void()>& operation) {
  using Seconds = std::chrono::duration<double>;
  double count = 0;
  const auto seconds_each = [&](Seconds length) {
    const auto start = std::chrono::steady_clock::now();
    count = 0;
    do {
      operation();
      count++;
    } while (std::chrono::steady_clock::now() - start < length);
    file.Quiesce();
    return Seconds(std::chrono::steady_clock::now() - start).count() / count;
  };
  const Seconds length(settings.quick ? 0.002 : 0.3);
  seconds_each(length / 2);
  const std::optional<ulibfs_volume_info> before = file.info();
  settings.meter->Start();
  while (state.KeepRunning()) state.SetIterationTime(seconds_each(length));
  settings.meter->Stop(static_cast<uint64_t>(count));
  if (!before) return;
  const ulibfs_volume_info after = *file.info();
  const auto by_bytes = static_cast<double>(after.byte_path_bytes - before->byte_path_bytes);
  const auto by_blocks = static_cast<double>(after.block_path_bytes - before->block_path_bytes);
  if (by_bytes + by_blocks > 0)
    state.counters["byte_path_percent"] = 100 * by_bytes / (by_bytes + by_blocks);
}

}  // namespace mssdfs::bench
