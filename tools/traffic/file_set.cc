#include "tools/traffic/file_set.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <cstring>
#include <numeric>

#include "tools/common/sizes.h"

namespace mssdfs::traffic {
namespace {

constexpr uint64_t kLargestCall = kMiB;

}  // namespace

FileSet::FileSet(const FileSystem& system, int owner, uint64_t count, uint64_t width)
    : system_(system),
      owner_(owner),
      width_(width),
      random_(owner + 1),
      sizes_(count),
      absent_(count),
      payloads_(2 * kLargestCall),
      buffer_(kLargestCall) {
  std::iota(absent_.begin(), absent_.end(), 0);
  places_ = absent_;
  for (size_t at = 0; at < payloads_.size(); at += sizeof(uint64_t)) {
    const uint64_t word = random_();
    std::memcpy(&payloads_[at], &word, sizeof(word));
  }
  for (uint64_t first = 0; first < count; first += width) system.MakeDirectory(DirectoryOf(first));
}

std::string FileSet::DirectoryOf(uint64_t number) const {
  return fmt::format("{:02}{:06}", owner_, number / width_);
}

std::string FileSet::PathOf(uint64_t number) const {
  return fmt::format("{}/{:08}", DirectoryOf(number), number);
}

uint64_t FileSet::SizeAround(uint64_t mean) {
  constexpr double kShape = 1.5;
  std::gamma_distribution<double> sizes(kShape, static_cast<double>(mean) / kShape);
  return 1 + static_cast<uint64_t>(sizes(random_));
}

void FileSet::Move(uint64_t number, std::vector<uint64_t>& from, std::vector<uint64_t>& to) {
  from[places_[number]] = from.back();
  places_[from.back()] = places_[number];
  from.pop_back();
  places_[number] = to.size();
  to.push_back(number);
}

FileSet::OpenFile FileSet::Create(uint64_t number) {
  const int fd = system_.Open(PathOf(number), O_RDWR | O_CREAT | O_EXCL);
  Move(number, absent_, present_);
  return {number, fd};
}

FileSet::OpenFile FileSet::Open(uint64_t number) const {
  return {number, system_.Open(PathOf(number), O_RDWR)};
}

void FileSet::Delete(uint64_t number) {
  system_.Unlink(PathOf(number));
  sizes_[number] = 0;
  Move(number, present_, absent_);
}

void FileSet::Write(OpenFile file, uint64_t offset, uint64_t bytes) {
  for (uint64_t done = 0; done < bytes; done += kLargestCall) {
    const uint64_t part = std::min(bytes - done, kLargestCall);
    system_.Write(file.fd, {&payloads_[Below(kLargestCall)], part}, offset + done);
  }
  sizes_[file.number] = std::max(sizes_[file.number], offset + bytes);
}

void FileSet::Read(OpenFile file, uint64_t offset, uint64_t bytes) {
  for (uint64_t done = 0; done < bytes; done += kLargestCall) {
    system_.Read(file.fd, {buffer_.data(), std::min(bytes - done, kLargestCall)}, offset + done);
  }
}

}  // namespace mssdfs::traffic
