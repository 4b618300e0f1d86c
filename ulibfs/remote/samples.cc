#include "ulibfs/remote/samples.h"

#include <sys/mman.h>
#include <sys/socket.h>

#include <span>

#include "ulibfs/base/failure.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs::remote {
namespace {

constexpr int kSecondsForSample = 3;

// The clients follow it, and then the waits.
struct SampleHeader {
  Sample::Figures figures;
  uint32_t clients;
  uint32_t waits;
};

template <typename T>
bool WriteWhole(int fd, std::span<T> items) {
  return write(fd, items.data(), items.size_bytes()) == static_cast<ssize_t>(items.size_bytes());
}

template <typename T>
bool ReadWhole(int fd, std::span<T> items) {
  return read(fd, items.data(), items.size_bytes()) == static_cast<ssize_t>(items.size_bytes());
}

Result<Sample> LoadSample(int fd) {
  constexpr Error kGarbled{EPROTO, "the service is another version of mssdfs"};
  const uint64_t bytes = lseek(fd, 0, SEEK_END);
  SampleHeader header{};
  if (lseek(fd, 0, SEEK_SET) != 0 || !ReadWhole(fd, std::span(&header, 1)) ||
      bytes != sizeof(header) + header.clients * sizeof(ProcessName) +
                   header.waits * sizeof(Sample::Wait)) {
    return kGarbled;
  }
  Sample sample{header.figures, std::vector<ProcessName>(header.clients),
                std::vector<Sample::Wait>(header.waits)};
  if (!ReadWhole(fd, std::span(sample.clients)) || !ReadWhole(fd, std::span(sample.waits)))
    return kGarbled;
  return sample;
}

}  // namespace

Result<UniqueFd> StoreSample(const Sample& sample) {
  UniqueFd file(memfd_create("mssdfs-sample", MFD_CLOEXEC));
  const SampleHeader header{sample.figures, static_cast<uint32_t>(sample.clients.size()),
                            static_cast<uint32_t>(sample.waits.size())};
  if (!file.valid() || !WriteWhole(file.get(), std::span(&header, 1)) ||
      !WriteWhole(file.get(), std::span(sample.clients)) ||
      !WriteWhole(file.get(), std::span(sample.waits))) {
    return SystemFailure("store", "the figures");
  }
  return file;
}

Result<Sample> SampleService(const char* socket) {
  const UniqueFd connection = TRY(TRY(Address::Of(socket)).Connect(kSecondsForSample));
  const Result<Answer> answer = Converse(connection.get(), {.kind = Message::Kind::kSample});
  if (answer.code() != kNoAnswer.code)
    return answer.ok() ? LoadSample(answer->passed.get()) : answer.error();
  ucred service{};
  socklen_t bytes = sizeof(service);
  getsockopt(connection.get(), SOL_SOCKET, SO_PEERCRED, &service, &bytes);
  return ErrorOf(kNoAnswer.code,
                 "the service, process {}, has not answered in {} s: is it stopped?", service.pid,
                 kSecondsForSample);
}

}  // namespace mssdfs::remote
