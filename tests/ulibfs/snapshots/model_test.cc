// Random writes, clones, snapshots and rollbacks, beside plain strings.
#include "tests/support/random.h"
#include "tests/ulibfs/snapshots/snapshots.h"

namespace mssdfs {
namespace {

using Contents = std::map<std::string, std::string>;

class SharingModel : public testing::TestWithParam<VolumeShape> {
 protected:
  static void ExpectToShow(const Mount& volume, const Contents& expected) {
    EXPECT_EQ(volume.List("/").size(), expected.size());
    for (const auto& [name, bytes] : expected)
      EXPECT_TRUE(SameBytes(volume.ReadFile(name), bytes)) << name;
  }

  std::string AnyName(int count) { return std::to_string(random_.Below(count)); }
  int64_t AnyPage(const std::string& bytes) {
    return random_.Below(bytes.size() / kPage + 1) * kPage;
  }

  void Clone(int fd, std::string& bytes) {
    const std::string other = AnyName(5);
    const int from = volume_.Open(other);
    const std::string source = files_[other];
    const int64_t start = random_.OneIn(2) ? 0 : AnyPage(source);
    const int64_t offset = std::min(AnyPage(bytes) + (random_.OneIn(4) ? 20 * kPage : 0), 2 * kMiB);
    const int64_t whole = std::ssize(source) - start;
    const int64_t length = offset + whole >= std::ssize(bytes) && random_.OneIn(2)
                               ? whole
                               : AnyPage(source.substr(start));
    const bool overlaps = &files_[other] == &bytes && std::abs(start - offset) < length;
    if (length != 0 && !overlaps) {
      ASSERT_OK(ulibfs_clone_range(volume_, from, start, fd, offset, length));
      bytes.resize(std::max(std::ssize(bytes), offset + length));
      bytes.replace(offset, length, source, start, length);
    }
    ASSERT_OK(ulibfs_close(volume_, from));
  }

  void ChangeAFile() {
    const std::string name = AnyName(5);
    const int fd = volume_.Open(name);
    std::string& bytes = files_[name];
    const int64_t offset = random_.Below(std::min<int64_t>(std::ssize(bytes), 2 * kMiB) + 9000);
    const int64_t length = 1 + random_.Skewed(kMiB);
    const uint64_t kind = random_.Below(12);
    if (kind < 4) {
      const std::string more = random_.Bytes(length);
      volume_.WriteAt(fd, more, offset);
      bytes.resize(std::max(std::ssize(bytes), offset + length));
      bytes.replace(offset, length, more);
    } else if (kind == 4) {
      ASSERT_OK(ulibfs_ftruncate(volume_, fd, offset));
      bytes.resize(offset);
    } else if (kind == 5) {
      ASSERT_OK(ulibfs_fallocate(volume_, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
                                 length));
      for (int64_t at = offset; at < std::min(offset + length, std::ssize(bytes)); at++)
        bytes[at] = '\0';
    } else if (kind == 6) {
      ASSERT_OK(ulibfs_fallocate(volume_, fd, FALLOC_FL_KEEP_SIZE, offset, length));
    } else if (kind == 7) {
      ASSERT_OK(ulibfs_write_back(volume_, fd));
    } else {
      Clone(fd, bytes);
    }
    EXPECT_TRUE(SameBytes(volume_.ReadFile(name), bytes));
    if (random_.OneIn(20)) {
      ASSERT_OK(ulibfs_unlink(volume_, name.c_str()));
      files_.erase(name);
    }
    ASSERT_OK(ulibfs_close(volume_, fd));
  }

  void ChangeASnapshot() {
    const std::string name = AnyName(4);
    if (snapshots_.try_emplace(name, files_).second) {
      ASSERT_OK(ulibfs_snapshot_create(volume_, name.c_str()));
      return;
    }
    ExpectToShow(Mount(volume_.path() + "@" + name), snapshots_[name]);
    if (random_.OneIn(2)) {
      ASSERT_OK(ulibfs_snapshot_delete(volume_, name.c_str()));
      snapshots_.erase(name);
    } else {
      volume_.Unmount();
      ASSERT_OK(ulibfs_snapshot_rollback(volume_.path().c_str(), name.c_str()));
      files_ = snapshots_[name];
    }
    EXPECT_EQ(volume_.RemountAndCheck(), "");
    ExpectToShow(volume_, files_);
  }

  Random random_;
  TestVolume volume_{GetParam()};
  Contents files_;
  std::map<std::string, Contents> snapshots_;
};
INSTANTIATE_TEST_SUITE_P(
    , SharingModel,
    testing::Values(VolumeShape{16 * kMiB, 128 * kMiB},
                    VolumeShape{16 * kMiB, 128 * kMiB, 4 * kKiB, ULIBFS_MODE_STRICT}),
    [](const auto& test) { return test.param.mode != 0 ? "StrictSplit" : "Sync"; });

TEST_P(SharingModel, EveryCopyKeepsItsBytesAndAllSpaceReturns) {
  for (int step = 0; step < Scaled(600) && !HasFailure(); step++) {
    SCOPED_TRACE(step);
    random_.OneIn(20) ? ChangeASnapshot() : ChangeAFile();
  }
  for (const auto& [name, bytes] : files_) ASSERT_OK(ulibfs_unlink(volume_, name.c_str()));
  for (const auto& [name, files] : snapshots_) {
    ExpectToShow(Mount(volume_.path() + "@" + name), files);
    ASSERT_OK(ulibfs_snapshot_delete(volume_, name.c_str()));
  }
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

}  // namespace
}  // namespace mssdfs
