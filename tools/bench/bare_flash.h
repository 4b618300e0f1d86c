#ifndef TOOLS_BENCH_BARE_FLASH_H_
#define TOOLS_BENCH_BARE_FLASH_H_

#include <memory>

#include "tools/bench/large_file.h"

namespace mssdfs::bench {

// No file system at all: io_uring and O_DIRECT, on an image beside those of scratch volumes. A
// write is widened to whole pages and followed by a device flush. Reads in order, of up to 1 MiB,
// keep eight requests in flight, and their bytes are left where they land.
std::shared_ptr<LargeFile> MakeBareFlash(uint64_t bytes);

}  // namespace mssdfs::bench

#endif  // TOOLS_BENCH_BARE_FLASH_H_
