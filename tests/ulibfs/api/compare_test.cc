// Random sequences of calls give the same outcomes as on the kernel's file system.
#include <gmock/gmock.h>

#include "tests/support/child.h"
#include "tests/support/compare/comparison.h"

namespace mssdfs {
namespace {

class Compare : public testing::Test {
 protected:
  void SetUp() override {
    if (!CanCompareWithKernel()) GTEST_SKIP() << "needs root or a user namespace";
  }

  static ComparisonReport ExpectSame(TestVolume& volume, const ComparisonOptions& options) {
    ComparisonReport report = CompareWithKernel(volume, options);
    if (report.difference.empty()) {
      EXPECT_TRUE(volume.HasAllItsSpaceBack());
    } else {
      ADD_FAILURE() << report.difference;
    }
    return report;
  }
};

struct Policy {
  const char* name;
  uint32_t split;
  uint32_t mode;
};

constexpr Policy kPolicies[] = {
    {"Adaptive", ULIBFS_SPLIT_ADAPTIVE, ULIBFS_MODE_SYNC},
    {"Split4K", 4 * kKiB, ULIBFS_MODE_SYNC},
    {"Split64K", 64 * kKiB, ULIBFS_MODE_SYNC},
    {"Split1M", kMiB, ULIBFS_MODE_SYNC},
    {"StrictAdaptive", ULIBFS_SPLIT_ADAPTIVE, ULIBFS_MODE_STRICT},
    {"StrictSplit4K", 4 * kKiB, ULIBFS_MODE_STRICT},
    {"StrictSplit64K", 64 * kKiB, ULIBFS_MODE_STRICT},
    {"StrictSplit1M", kMiB, ULIBFS_MODE_STRICT},
};

class CompareWithPolicy : public Compare, public testing::WithParamInterface<Policy> {
 protected:
  static VolumeShape Shape(int64_t memory_bytes) {
    return {memory_bytes, 256 * kMiB, GetParam().split, GetParam().mode};
  }
  static uint64_t Stream() { return GetParam().split + GetParam().mode; }
};

TEST_P(CompareWithPolicy, Data) {
  TestVolume volume(Shape(128 * kMiB));
  ExpectSame(volume, {Workload::kData, Scaled(5000), Stream()});
}

TEST_P(CompareWithPolicy, DataLargerThanTheMemoryZone) {
  TestVolume volume(Shape(16 * kMiB));
  ExpectSame(volume, {Workload::kBulk, std::max(Scaled(1500), 600), Stream()});
  const ulibfs_volume_info info = volume.Info();
  EXPECT_GT(info.byte_path_bytes + info.block_path_bytes, info.memory_zone.bytes);
}

TEST_P(CompareWithPolicy, Names) {
  TestVolume volume(Shape(64 * kMiB));
  ExpectSame(volume, {Workload::kNames, Scaled(8000), Stream()});
}

INSTANTIATE_TEST_SUITE_P(, CompareWithPolicy, testing::ValuesIn(kPolicies),
                         [](const auto& test) { return test.param.name; });

TEST_F(Compare, SeveralUsers) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root";
  TestVolume volume({.memory_bytes = 64 * kMiB});
  ExpectSame(volume, {.calls = Scaled(40000), .several_users = true});
}

TEST_F(Compare, AnOrdinaryUserWithAVolumeOfTheirOwn) {
  if (TestDevice() != nullptr) GTEST_SKIP() << "the device is root's";
  const auto as_user = [](const std::function<void()>& body) {
    return Child([&] {
             BecomeOrdinaryUser();
             body();
           })
        .Wait();
  };
  if (as_user([] { _exit(CanCompareWithKernel() ? 0 : 1); }) != 0) {
    GTEST_SKIP() << "needs a user namespace";
  }
  EXPECT_EQ(as_user([] {
              TestVolume volume({.memory_bytes = 64 * kMiB, .split = 64 * kKiB});
              ExpectSame(volume, {.calls = Scaled(15000), .stream = 2});
            }),
            0);
}

TEST_F(Compare, BlockZoneOnTheDisk) {
  TestVolume volume({.memory_bytes = 64 * kMiB,
                     .block_bytes = 128 * kMiB,
                     .split = 64 * kKiB,
                     .block_on_disk = true});
  ExpectSame(volume, {Workload::kData, std::min(Scaled(1200), 6000), 3});
}

TEST_F(Compare, BothZonesOnTheDisk) {
  if (TestDevice() != nullptr) GTEST_SKIP() << "needs image files";
  TestVolume volume({.split = 4 * kKiB, .memory_on_disk = true, .block_on_disk = true});
  ExpectSame(volume, {Workload::kNames, Scaled(600), 4});
}

TEST_F(Compare, TheSequenceReachesEveryCallAndError) {
  TestVolume volume({.memory_bytes = 64 * kMiB});
  const ComparisonReport report = ExpectSame(volume, {.calls = 40000, .stream = 5});
  if (!report.with_xattrs) GTEST_SKIP() << "the kernel's file system has no extended attributes";
  for (int op = 0; op < kOpCount; ++op) {
    if (static_cast<Op>(op) == Op::kBecome) continue;
    EXPECT_GT(report.successes[op], 0) << NameOf(static_cast<Op>(op));
  }
  EXPECT_THAT(report.errors, testing::IsSupersetOf({EAGAIN, EBADF, EBUSY, EEXIST, EINVAL, EISDIR,
                                                    ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, ENOTEMPTY,
                                                    ENXIO, EPERM, ENODATA, EOPNOTSUPP, ERANGE}));
}

TEST_F(Compare, OneWrongByteIsNoticed) {
  TestVolume volume({.memory_bytes = 64 * kMiB, .block_bytes = 128 * kMiB});
  int flipped = 0;
  const auto flip_last_bytes = [&](const Call& call) {
    if (call.op != Op::kSnapshot) return;
    for (const std::string& name : volume.List("/")) {
      const int64_t size = volume.Stat(name).st_size;
      if (size == 0 || flipped > 0) continue;
      const int fd = volume.Open(name);
      volume.WriteAt(fd, std::string(1, volume.ReadAt(fd, 1, size - 1)[0] ^ 1), size - 1);
      ++flipped;
    }
  };
  const ComparisonReport report = CompareWithKernel(
      volume, {.workload = Workload::kData, .calls = 200, .before_call = flip_last_bytes});
  ASSERT_EQ(flipped, 1);
  EXPECT_THAT(report.difference, testing::HasSubstr("digest="));
}

}  // namespace
}  // namespace mssdfs
