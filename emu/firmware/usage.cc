#include "emu/firmware/usage.h"

#include <algorithm>
#include <functional>

#include "ulibfs/format/addresses.h"

namespace mssdfs::firmware {
namespace {

template <typename Operation>
Usage Combine(Usage a, const Usage& b, Operation operation) {
  for (const auto count : {&Usage::now, &Usage::read_bytes, &Usage::flash_reads,
                           &Usage::flash_writes, &Usage::flash_erases, &Usage::collected_pages,
                           &Usage::cleanings, &Usage::commits, &Usage::records}) {
    a.*count = operation(a.*count, b.*count);
  }
  for (int interface = 0; interface < kInterfaces; interface++) {
    for (int kind = 0; kind < kKinds; kind++) {
      a.written[interface][kind] =
          operation(a.written[interface][kind], b.written[interface][kind]);
    }
  }
  a.most_erases = std::max(a.most_erases, b.most_erases);
  return a;
}

}  // namespace

Usage& Usage::operator+=(const Usage& other) { return *this = Combine(*this, other, std::plus()); }
Usage Usage::operator-(const Usage& earlier) const { return Combine(*this, earlier, std::minus()); }

uint64_t Usage::written_through(Interface interface) const {
  return written[interface][kMetadata] + written[interface][kJournal] + written[interface][kData];
}

uint64_t Usage::written_for(Kind kind) const {
  return written[kByteInterface][kind] + written[kBlockInterface][kind];
}

uint64_t Usage::device_write_bytes() const {
  return written_through(kByteInterface) + written_through(kBlockInterface);
}

uint64_t Usage::flash_read_bytes() const { return flash_reads * kPageBytes; }
uint64_t Usage::flash_write_bytes() const { return flash_writes * kPageBytes; }

double Usage::write_amplification() const {
  if (device_write_bytes() == 0) return 0;
  return static_cast<double>(flash_write_bytes()) / static_cast<double>(device_write_bytes());
}

}  // namespace mssdfs::firmware
