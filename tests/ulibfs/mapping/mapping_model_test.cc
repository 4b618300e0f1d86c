// Random calls and stores through shared mappings, against a model.
#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

struct Shape {
  const char* name;
  uint32_t mode;
  uint32_t split;
  int64_t memory_bytes;
  int64_t largest_file;
};

// Two files and two mounts, as two processes would have.
class MappingModel : public testing::TestWithParam<Shape> {
 protected:
  struct View {
    int mount;
    int file;
    int64_t offset;
    int64_t bytes;
    bool writable;
    char* data;
  };

  MappingModel() {
    for (int file : {0, 1}) {
      for (int mount : {0, 1}) fds_[mount][file] = mounts_[mount]->Open(kNames[file]);
    }
  }

  int64_t Size(int file) const { return model_[file].size(); }
  int64_t Offset() {
    return random_.OneIn(3) ? random_.Below(largest_ / kPage) * kPage : random_.Below(largest_);
  }
  void Grow(int file, int64_t size) { model_[file].resize(std::max(Size(file), size)); }

  void Map(int mount, int file) {
    const int64_t offset = random_.OneIn(2) ? 0 : Offset() / kPage * kPage;
    const bool writable = !random_.OneIn(3);
    const int64_t bytes = random_.OneIn(3) ? largest_ : random_.Skewed(largest_ / kPage) * kPage;
    void* data =
        ulibfs_mmap(*mounts_[mount], nullptr, bytes, PROT_READ | (writable ? PROT_WRITE : 0),
                    MAP_SHARED, fds_[mount][file], offset);
    ASSERT_NE(data, MAP_FAILED) << ulibfs_last_error();
    views_.push_back({mount, file, offset, bytes, writable, static_cast<char*>(data)});
  }

  void ChangeView(View& view) {
    ulibfs_volume* const volume = *mounts_[view.mount];
    const int64_t inside = std::min(view.bytes, Size(view.file) - view.offset);
    const uint64_t choice = random_.Below(12);
    if (choice == 0) {
      ASSERT_OK(ulibfs_msync(volume, view.data, view.bytes, MS_SYNC));
    } else if (choice == 1) {
      view.writable = !view.writable;
      ASSERT_OK(ulibfs_mprotect(volume, view.data, view.bytes,
                                PROT_READ | (view.writable ? PROT_WRITE : 0)));
    } else if (choice == 2) {
      const int64_t bytes = random_.Skewed(largest_ / kPage) * kPage;
      view.data = static_cast<char*>(
          ulibfs_mremap(volume, view.data, view.bytes, bytes, MREMAP_MAYMOVE, nullptr));
      ASSERT_NE(view.data, MAP_FAILED) << ulibfs_last_error();
      view.bytes = bytes;
    } else if (choice < 5) {
      ASSERT_OK(ulibfs_munmap(volume, view.data, view.bytes));
      view = views_.back();
      views_.pop_back();
    } else if (view.writable && inside > 0) {
      const std::string bytes = random_.Bytes(random_.Skewed(std::min(inside, 200 * kKiB)));
      const int64_t at = random_.Below(inside - bytes.size() + 1);
      bytes.copy(view.data + at, bytes.size());
      model_[view.file].replace(view.offset + at, bytes.size(), bytes);
    }
  }

  void Swap(int mount, int file) {
    const int other = random_.Below(2);
    const int64_t room = std::min(Size(file), Size(other)) / kPage;
    if (room == 0) return;
    const int64_t bytes = random_.Skewed(std::min<int64_t>(room, 64)) * kPage;
    const int64_t a = random_.Below((Size(file) - bytes) / kPage + 1) * kPage;
    const int64_t b = random_.Below((Size(other) - bytes) / kPage + 1) * kPage;
    if (file == other && std::abs(a - b) < bytes) return;
    ASSERT_OK(
        ulibfs_swap_range(*mounts_[mount], fds_[mount][file], a, fds_[mount][other], b, bytes));
    std::swap_ranges(&model_[file][a], &model_[file][a + bytes], &model_[other][b]);
  }

  void ChangeFile(int mount, int file) {
    const Mount& volume = *mounts_[mount];
    const int fd = fds_[mount][file];
    const int64_t at = random_.OneIn(4) ? std::min(Size(file), largest_) : Offset();
    const int64_t count = random_.Skewed(300 * kKiB);
    const uint64_t choice = random_.Below(14);
    if (choice < 2) {
      ASSERT_OK(ulibfs_ftruncate(volume, fd, at));
      model_[file].resize(at);
    } else if (choice == 2) {
      ASSERT_OK(
          ulibfs_fallocate(volume, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, count));
      if (at < Size(file)) std::fill_n(&model_[file][at], std::min(count, Size(file) - at), '\0');
    } else if (choice == 3) {
      ASSERT_OK(ulibfs_fallocate(volume, fd, 0, at, count));
      Grow(file, at + count);
    } else if (choice == 4) {
      ASSERT_OK(random_.OneIn(2) ? ulibfs_write_back(volume, fd) : ulibfs_fsync(volume, fd));
    } else if (choice == 5) {
      ASSERT_OK(ulibfs_close(volume, fd));
      fds_[mount][file] = volume.Open(kNames[file]);
    } else if (choice == 6) {
      Swap(mount, file);
    } else {
      const std::string bytes = random_.Bytes(count);
      volume.WriteAt(fd, bytes, at);
      Grow(file, at + count);
      model_[file].replace(at, count, bytes);
    }
  }

  void Compare(int file) {
    const int mount = random_.Below(2);
    ASSERT_TRUE(
        SameBytes(mounts_[mount]->ReadAt(fds_[mount][file], Size(file) + 1, 0), model_[file]));
    // The rest of the last page reads as zeros.
    const std::string pages = model_[file] + std::string(-Size(file) & (kPage - 1), '\0');
    for (const View& view : views_) {
      if (view.file != file || view.offset >= Size(file)) continue;
      const std::string_view expected = std::string_view(pages).substr(view.offset, view.bytes);
      ASSERT_TRUE(SameBytes({view.data, expected.size()}, expected))
          << "mapped from " << view.offset;
    }
  }

  static constexpr const char* kNames[] = {"a", "b"};
  const int64_t largest_ = GetParam().largest_file;
  Random random_{GetParam().split + GetParam().mode + static_cast<uint64_t>(largest_)};
  TestVolume volume_{{.memory_bytes = GetParam().memory_bytes,
                      .block_bytes = 64 * kMiB,
                      .split = GetParam().split,
                      .mode = GetParam().mode}};
  Mount second_{volume_.path()};
  // Through a service, only one mount's own mappings agree at once.
  Mount* const mounts_[2] = {&volume_, volume_.service() != nullptr ? &volume_ : &second_};
  int fds_[2][2] = {};
  std::string model_[2];
  std::vector<View> views_;
};

TEST_P(MappingModel, MappingsAndCallsSeeTheSameBytes) {
  for (int i = 0; i < Scaled(largest_ > kMiB ? 200 : 2500); ++i) {
    SCOPED_TRACE(i);
    const int mount = random_.Below(2);
    const int file = random_.Below(2);
    if (views_.size() < 5 && random_.OneIn(6)) {
      Map(mount, file);
    } else if (!views_.empty() && random_.OneIn(2)) {
      ChangeView(views_[random_.Below(views_.size())]);
    } else {
      ChangeFile(mount, file);
    }
    ASSERT_FALSE(HasFailure());
    for (int each : {0, 1}) ASSERT_NO_FATAL_FAILURE(Compare(each));
  }
  second_.Unmount();
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  for (int file : {0, 1}) {
    EXPECT_TRUE(SameBytes(volume_.ReadFile(kNames[file]), model_[file]));
    ASSERT_OK(ulibfs_unlink(volume_, kNames[file]));
  }
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

INSTANTIATE_TEST_SUITE_P(
    , MappingModel,
    testing::Values(
        Shape{"Adaptive", ULIBFS_MODE_SYNC, ULIBFS_SPLIT_ADAPTIVE, 32 * kMiB, 400 * kKiB},
        Shape{"Strict", ULIBFS_MODE_STRICT, ULIBFS_SPLIT_ADAPTIVE, 32 * kMiB, 400 * kKiB},
        Shape{"Split64K", ULIBFS_MODE_SYNC, 64 * kKiB, 32 * kMiB, 400 * kKiB},
        Shape{"StrictSplit64K", ULIBFS_MODE_STRICT, 64 * kKiB, 32 * kMiB, 400 * kKiB},
        Shape{"SmallZone", ULIBFS_MODE_SYNC, ULIBFS_SPLIT_ADAPTIVE, 16 * kMiB, 12 * kMiB}),
    [](const auto& info) { return info.param.name; });

}  // namespace

}  // namespace mssdfs
