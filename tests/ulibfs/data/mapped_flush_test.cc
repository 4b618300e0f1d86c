// The crash explorer sees only the library's stores, so a program's own are followed here.
#include <gtest/gtest.h>
#include <sys/mman.h>

#include "tests/faults/support/image_files.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {
namespace {

class FencedBytes final : public Recorder {
 public:
  void Stored(const std::byte*, size_t) override {}
  void Flushed(const std::byte* start, size_t bytes, Site) override {
    flushed_.append(reinterpret_cast<const char*>(start), bytes);
  }
  void Fenced(Site) override { fenced_ += std::exchange(flushed_, {}); }

  bool Include(const std::string& text) const { return fenced_.find(text) != fenced_.npos; }

 private:
  std::string flushed_;
  std::string fenced_;
};

TEST(DirectMapping, StoresAreFlushedAndFencedByMsyncFsyncAndMunmap) {
  FencedBytes durable;
  const ImageFiles images({"", ULIBFS_MODE_SYNC, ULIBFS_SPLIT_ADAPTIVE});
  Device device = images.Open();
  device.memory = std::make_unique<LocalMemoryZone>(
      Mapping::OfFile(device.memory_file.fd(), kMemoryImageOffset, device.memory->media().size(),
                      PROT_READ | PROT_WRITE, MAP_SHARED)
          .Take(),
      Durability::kEmulated, &durable);
  const Mounted volume(std::move(device), {});
  const int fd = volume.Open("/file");
  volume.WriteAt(fd, std::string(kBlockBytes, '.'), 0);
  auto* data =
      static_cast<char*>(ulibfs_mmap(volume, nullptr, kBlockBytes, PROT_WRITE, MAP_SHARED, fd, 0));
  ASSERT_NE(data, MAP_FAILED);
  const std::pair<std::string, std::function<int()>> ways[] = {
      {"by msync", [&] { return ulibfs_msync(volume, data, kBlockBytes, MS_SYNC); }},
      {"by fsync", [&] { return ulibfs_fsync(volume, fd); }},
      {"by munmap", [&] { return ulibfs_munmap(volume, data, kBlockBytes); }}};
  for (const auto& [text, sync] : ways) {
    text.copy(data + kBlockBytes - text.size(), text.size());
    EXPECT_FALSE(durable.Include(text));
    ASSERT_EQ(sync(), 0);
    EXPECT_TRUE(durable.Include(text)) << text;
  }
}

}  // namespace

}  // namespace mssdfs
