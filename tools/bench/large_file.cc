#include "tools/bench/large_file.h"

#include <fmt/core.h>
#include <libpmem.h>
#include <linux/mman.h>
#include <sys/mman.h>

#include <cstring>
#include <random>

#include "tools/bench/bare_flash.h"
#include "tools/bench/volume.h"
#include "tools/machine.h"
#include "tools/scratch_volume.h"
#include "tools/sizes.h"

namespace mssdfs::bench {
namespace {

constexpr uint64_t kHugePage = 2 * kMiB;

uint64_t Padded(uint64_t bytes) { return (bytes + kHugePage - 1) / kHugePage * kHugePage; }

void RequireWhole(int64_t moved, size_t wanted) {
  if (moved == static_cast<int64_t>(wanted)) return;
  throw Failure(fmt::format("a call moved {} bytes of {}; is the target full?", moved, wanted));
}

class OnVolume final : public LargeFile {
 public:
  OnVolume(uint64_t bytes, uint64_t memory_zone_bytes, uint64_t block_zone_bytes,
           const TargetSpec& target, uint32_t mode)
      : LargeFile(bytes),
        scratch_(target.sim
                     ? nullptr
                     : std::make_unique<ScratchVolume>(memory_zone_bytes, block_zone_bytes, mode)),
        volume_(scratch_ ? MountVolume(scratch_->path(), target.mount_options)
                         : MountedVolume(
                               target.sim->MountNew(target.mount_options, memory_zone_bytes, mode),
                               ulibfs_unmount)),
        fd_(static_cast<int>(Checked(ulibfs_open(volume_.get(), "file", O_RDWR | O_CREAT, 0600)))) {
  }

  std::optional<ulibfs_volume_info> info() const override { return InfoOf(volume_); }
  void Quiesce() override { Checked(ulibfs_quiesce(volume_.get())); }
  void WriteBack() override { Checked(ulibfs_write_back(volume_.get(), fd_)); }
  void Read(std::span<std::byte> to, uint64_t offset) override {
    RequireWhole(Checked(ulibfs_pread(volume_.get(), fd_, to.data(), to.size(), offset)),
                 to.size());
  }
  void Write(std::span<const std::byte> from, uint64_t offset) override {
    RequireWhole(Checked(ulibfs_pwrite(volume_.get(), fd_, from.data(), from.size(), offset)),
                 from.size());
  }
  void Truncate() override { Checked(ulibfs_ftruncate(volume_.get(), fd_, 0)); }

 private:
  const std::unique_ptr<ScratchVolume> scratch_;  // null on a modelled device
  const MountedVolume volume_;
  const int fd_;
};

class InDirectory final : public LargeFile {
 public:
  InDirectory(uint64_t bytes, const std::string& directory)
      : LargeFile(bytes), path_(directory + "/mssdfs-bench-XXXXXX"), fd_(mkstemp(path_.data())) {
    Succeeded(fd_);
    unlink(path_.c_str());
  }
  ~InDirectory() override { close(fd_); }

  void Read(std::span<std::byte> to, uint64_t offset) override {
    RequireWhole(Succeeded(pread(fd_, to.data(), to.size(), offset)), to.size());
  }
  void Write(std::span<const std::byte> from, uint64_t offset) override {
    RequireWhole(Succeeded(pwrite(fd_, from.data(), from.size(), offset)), from.size());
    Succeeded(fdatasync(fd_));
  }
  void Truncate() override { Succeeded(ftruncate(fd_, 0)); }

 private:
  int64_t Succeeded(int64_t result) const {
    if (result < 0) throw Failure(fmt::format("{}: {}", path_, ErrnoText()));
    return result;
  }

  std::string path_;
  const int fd_;
};

// No file system at all: the copy, its flushes and one fence, on huge pages as a volume has them.
class BareMemory final : public LargeFile {
 public:
  explicit BareMemory(uint64_t bytes)
      : LargeFile(bytes), data_(static_cast<std::byte*>(std::aligned_alloc(kHugePage, bytes))) {
    if (data_ == nullptr) throw std::bad_alloc();
    madvise(data_, bytes, MADV_HUGEPAGE);
    std::memset(data_, 1, bytes);
    madvise(data_, bytes, MADV_COLLAPSE);
  }
  ~BareMemory() override { std::free(data_); }

  void Read(std::span<std::byte> to, uint64_t offset) override {
    std::memcpy(to.data(), data_ + offset, to.size());
  }
  void Write(std::span<const std::byte> from, uint64_t offset) override {
    pmem_memcpy_persist(data_ + offset, from.data(), from.size());
  }
  void Truncate() override {}

 private:
  std::byte* const data_;
};

void Fill(LargeFile& file) {
  constexpr uint64_t kPiece = 16 * kMiB;
  const Buffer buffer(kPiece);
  for (uint64_t at = 0; at < file.bytes(); at += kPiece) file.Write(buffer, at);
  file.Quiesce();
}

}  // namespace

std::shared_ptr<LargeFile> LargeFile::Make(const Settings& settings, const TargetSpec& target,
                                           uint32_t mode) {
  const uint64_t bytes = settings.quick ? 32 * kMiB : kGiB;
  std::shared_ptr<LargeFile> file;
  if (target.kind == TargetSpec::Kind::kMssdfs) {
    // The file and a staged overwrite fit in memory. Only a fixed split needs room on flash.
    file =
        std::make_shared<OnVolume>(bytes, bytes + bytes / 4 + 32 * kMiB,
                                   target.mount_options.empty() ? kMiB : 2 * bytes, target, mode);
  } else if (target.kind == TargetSpec::Kind::kLimit) {
    RequireMemory(bytes, "the target limit", "free some, or use --quick");
    file = std::make_shared<BareMemory>(bytes);
  } else {
    file = std::make_shared<InDirectory>(bytes, DirectoryOfTarget(target));
  }
  Fill(*file);
  return file;
}

std::shared_ptr<LargeFile> LargeFile::MakeSpilling(const TargetSpec& target, uint64_t bytes,
                                                   uint64_t memory_zone_bytes) {
  std::shared_ptr<LargeFile> file;
  if (target.kind == TargetSpec::Kind::kMssdfs) {
    file = std::make_shared<OnVolume>(bytes, memory_zone_bytes, bytes + bytes / 4 + 16 * kMiB,
                                      target, ULIBFS_MODE_SYNC);
  } else if (target.kind == TargetSpec::Kind::kLimit) {
    file = MakeBareFlash(bytes);
  } else {
    file = std::make_shared<InDirectory>(bytes, DirectoryOfTarget(target));
  }
  // Twice, so that writing out of place has been everywhere: a thin disk charges for first writes.
  Fill(*file);
  Fill(*file);
  return file;
}

Payloads::Payloads(size_t largest) : pool_(largest + (kStarts + 2) * 4 * kKiB) {
  std::mt19937 random(1);
  for (std::byte& byte : std::span<std::byte>(pool_)) byte = static_cast<std::byte>(random());
}

std::span<const std::byte> Payloads::Next(size_t bytes) {
  return std::span<std::byte>(pool_).subspan(count_++ % kStarts * 4 * kKiB, bytes);
}

Buffer::Buffer(size_t bytes)
    : bytes_(bytes),
      data_(static_cast<std::byte*>(std::aligned_alloc(kHugePage, Padded(bytes))), std::free) {
  if (data_ == nullptr) throw std::bad_alloc();

  std::memset(data_.get(), 'x', bytes);
  if (bytes >= kMiB) madvise(data_.get(), Padded(bytes), MADV_COLLAPSE);
}

}  // namespace mssdfs::bench
