// What a full volume still takes: overwrites, writes into fallocated space, and holes.
#include <sys/mman.h>

#include <thread>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

struct Fullness {
  const char* name;
  uint32_t mode;
  uint32_t split;
  bool of_metadata;  // names and records have also taken what data left of the memory zone
};

constexpr Fullness kFullnesses[] = {
    {"Sync", ULIBFS_MODE_SYNC, ULIBFS_SPLIT_ADAPTIVE, false},
    {"SyncSplit", ULIBFS_MODE_SYNC, 4 * kKiB, false},
    {"SyncMetadata", ULIBFS_MODE_SYNC, ULIBFS_SPLIT_ADAPTIVE, true},
    {"Strict", ULIBFS_MODE_STRICT, ULIBFS_SPLIT_ADAPTIVE, false},
    {"StrictSplitMetadata", ULIBFS_MODE_STRICT, 64 * kKiB, true},
};

void AppendUntilFull(const Mount& volume, int fd, std::initializer_list<int64_t> sizes) {
  for (const int64_t size : sizes) {
    const std::string bytes(size, 'f');
    while (ulibfs_write(volume, fd, bytes.data(), size) == size) {
    }
    ASSERT_EQ(errno, ENOSPC) << ulibfs_last_error();
  }
}

class FullVolume : public testing::TestWithParam<Fullness> {
 protected:
  explicit FullVolume(int64_t block_bytes = 24 * kMiB)
      : volume_({16 * kMiB, block_bytes, GetParam().split, GetParam().mode}) {}

  // It can be called again, to take whatever has been freed since.
  void Fill() {
    AppendUntilFull(volume_, volume_.Open("filler", O_WRONLY | O_CREAT | O_APPEND),
                    {kMiB, 64 * kKiB, kPage, 500});
    // A long target takes a page, and a short one a record.
    for (const size_t target_bytes : {2000, 10}) {
      const std::string target(target_bytes, 't');
      while (GetParam().of_metadata &&
             ulibfs_symlink(volume_, target.c_str(), std::to_string(links_++).c_str()) == 0) {
      }
      ASSERT_EQ(errno, ENOSPC) << ulibfs_last_error();
    }
  }

  void Write(int fd, std::string& model, int64_t count, int64_t offset) {
    const std::string bytes = random_.Bytes(count);
    ASSERT_EQ(ulibfs_pwrite(volume_, fd, bytes.data(), count, offset), count)
        << "at " << offset << ": " << ulibfs_last_error();
    model.resize(std::max<size_t>(model.size(), offset + count));
    model.replace(offset, count, bytes);
  }

  void WriteInMebibytes(int fd, std::string& model, int64_t from, int64_t to) {
    for (; from < to; from += kMiB) ASSERT_NO_FATAL_FAILURE(Write(fd, model, kMiB, from));
  }

  void ExpectKept(const std::string& model) {
    EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
    EXPECT_EQ(volume_.RemountAndCheck(), "");
    EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
  }

  bool strict() const { return GetParam().mode == ULIBFS_MODE_STRICT; }

  TestVolume volume_;
  const int fd_ = volume_.Open("file");
  Random random_;
  int links_ = 0;
};

TEST_P(FullVolume, TakesWritesIntoWhatFallocateSetAside) {
  ASSERT_OK(ulibfs_fallocate(volume_, fd_, 0, 0, 8 * kMiB));
  Fill();
  std::string model(8 * kMiB, '\0');
  WriteInMebibytes(fd_, model, 0, 8 * kMiB);
  WriteInMebibytes(fd_, model, 0, 8 * kMiB);
  ExpectKept(model);
}

TEST_P(FullVolume, TakesOverwritesAndHolesInAnyOrderWhileOthersTakeWhatIsFreed) {
  std::string model;
  Write(fd_, model, 3 * kMiB + 100, 0);
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  Write(fd_, model, kMiB / 2, kMiB + 7);
  ASSERT_OK(ulibfs_fallocate(volume_, fd_, 0, 2 * kMiB, 6 * kMiB));
  model.resize(8 * kMiB);
  for (int i = 0; i < Scaled(120); i++) {
    if (i % 20 == 0) Fill();
    const int64_t count = random_.Skewed(strict() ? kMiB : 6 * kMiB);
    const int64_t offset = random_.Below(model.size() - count + 1);
    if (count < kPage && random_.OneIn(2)) {
      ASSERT_OK(ulibfs_fallocate(volume_, fd_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
                                 count));
      model.replace(offset, count, count, '\0');
    } else {
      ASSERT_NO_FATAL_FAILURE(Write(fd_, model, count, offset));
    }
  }
  ExpectKept(model);
}

TEST_P(FullVolume, TakesTheLargestPromisedOverwriteInEitherZone) {
  std::string model;
  for (int64_t at = 0; at < 2 * kMiB; at += 2 * kKiB) Write(fd_, model, 2 * kKiB, at);
  // Mapped pages stay in memory.
  void* pinned = ulibfs_mmap(volume_, nullptr, 2 * kMiB, PROT_READ, MAP_SHARED, fd_, 0);
  ASSERT_NE(pinned, MAP_FAILED);
  Write(fd_, model, 2 * kMiB, 2 * kMiB);
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  Fill();
  for (const int64_t offset : {int64_t{1}, kMiB + kMiB / 2 + 1, 2 * kMiB + 1})
    Write(fd_, model, kMiB, offset);
  ASSERT_OK(ulibfs_munmap(volume_, pinned, 2 * kMiB));
  ExpectKept(model);
}

TEST_P(FullVolume, SavesStoresToAMappingOfWhatWasSetAside) {
  ASSERT_OK(ulibfs_fallocate(volume_, fd_, 0, 0, 4 * kMiB));
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  Fill();
  void* data = ulibfs_mmap(volume_, nullptr, 4 * kMiB, PROT_READ | PROT_WRITE, MAP_SHARED, fd_, 0);
  ASSERT_NE(data, MAP_FAILED) << ulibfs_last_error();
  std::string model;
  for (int round = 0; round < 2; round++) {
    model = random_.Bytes(4 * kMiB);
    model.copy(static_cast<char*>(data), model.size());
    ASSERT_OK(ulibfs_msync(volume_, data, 4 * kMiB, MS_SYNC));
  }
  ASSERT_OK(ulibfs_munmap(volume_, data, 4 * kMiB));
  ExpectKept(model);
}

TEST_P(FullVolume, KeepsAReservationFromOtherWritesToTheSameFile) {
  ASSERT_OK(ulibfs_fallocate(volume_, fd_, 0, 3 * kMiB, 3 * kMiB));
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  std::string model(6 * kMiB, '\0');
  WriteInMebibytes(fd_, model, 0, 2 * kMiB);
  WriteInMebibytes(fd_, model, 6 * kMiB, 8 * kMiB);
  Fill();
  const std::string more(kMiB, 'm');
  EXPECT_ERRNO(ulibfs_pwrite(volume_, fd_, more.data(), kMiB, 8 * kMiB), ENOSPC);
  EXPECT_ERRNO(ulibfs_pwrite(volume_, fd_, more.data(), kMiB, 2 * kMiB), ENOSPC);
  WriteInMebibytes(fd_, model, 3 * kMiB, 6 * kMiB);
  ExpectKept(model);
}

TEST_P(FullVolume, KeepsTwoReservationsFromEarlierWritesBetweenThem) {
  for (const int64_t at : {5 * kMiB, kMiB}) ASSERT_OK(ulibfs_fallocate(volume_, fd_, 0, at, kMiB));
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  std::string model(6 * kMiB, '\0');
  WriteInMebibytes(fd_, model, 2 * kMiB, 4 * kMiB);
  Fill();
  for (const int64_t at : {kMiB, 5 * kMiB}) Write(fd_, model, kMiB, at);
  ExpectKept(model);
}

TEST_P(FullVolume, KeepsAReservationFromAnAppendThatFails) {
  ASSERT_OK(ulibfs_fallocate(volume_, fd_, FALLOC_FL_KEEP_SIZE, 0, 6 * kMiB));
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  Fill();
  const std::string too_much(12 * kMiB, 'x');
  EXPECT_ERRNO(ulibfs_pwrite(volume_, fd_, too_much.data(), too_much.size(), 0), ENOSPC);
  Fill();
  std::string model;
  Write(fd_, model, 6 * kMiB, 0);
  ExpectKept(model);
}

TEST_P(FullVolume, LetsSeveralWritersShareTheSparePages) {
  constexpr int kWriters = 3;
  std::array<int, kWriters> fds{};
  for (int i = 0; i < kWriters; i++) {
    fds[i] = volume_.Open("writer" + std::to_string(i));
    volume_.WriteAt(fds[i], std::string(2 * kMiB, 'o'), 0);
  }
  ASSERT_OK(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  Fill();
  std::vector<std::jthread> writers;
  for (int i = 0; i < kWriters; i++) {
    writers.emplace_back([&, i] {
      Random random(i);
      std::string model(2 * kMiB, 'o');
      for (int step = 0; step < Scaled(20); step++) {
        const std::string bytes = random.Bytes(random.OneIn(2) ? kMiB : 5000);
        const int64_t offset = random.Below(kMiB);
        ASSERT_EQ(ulibfs_pwrite(volume_, fds[i], bytes.data(), bytes.size(), offset),
                  std::ssize(bytes))
            << ulibfs_last_error();
        model.replace(offset, bytes.size(), bytes);
      }
      EXPECT_TRUE(SameBytes(volume_.ReadAt(fds[i], 2 * kMiB, 0), model));
    });
  }
  writers.clear();
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

const auto kFullnessName = [](const auto& test) { return test.param.name; };
INSTANTIATE_TEST_SUITE_P(, FullVolume, testing::ValuesIn(kFullnesses), kFullnessName);

// More blocks than the last pages of the memory zone have records for.
class LargeFullVolume : public FullVolume {
 protected:
  static constexpr int64_t kFileBytes = 132 * kMiB;
  LargeFullVolume() : FullVolume(kFileBytes + 4 * kMiB) {}
};

TEST_P(LargeFullVolume, TakesAnOverwriteInEveryBlock) {
  std::string model(kFileBytes, 'o');
  volume_.WriteAt(fd_, model, 0);
  ASSERT_OK(ulibfs_write_back(volume_, fd_));
  Fill();
  for (int64_t at = 5000; at < kFileBytes; at += 64 * kKiB)
    ASSERT_NO_FATAL_FAILURE(Write(fd_, model, 100, at));
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
}

// Two pages of a block that are written apart in time lie apart on flash, and so need a record.
TEST_P(LargeFullVolume, TakesScatteredWritesInEveryBlockThatWasSetAside) {
  ASSERT_OK(ulibfs_fallocate(volume_, fd_, 0, 0, kFileBytes));
  Fill();
  std::string model(kFileBytes, '\0');
  for (const int64_t first : {int64_t{0}, 8 * kPage}) {
    for (int64_t at = first; at < kFileBytes; at += 64 * kKiB)
      ASSERT_NO_FATAL_FAILURE(Write(fd_, model, kPage, at));
  }
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
}

INSTANTIATE_TEST_SUITE_P(, LargeFullVolume, testing::Values(kFullnesses[2]), kFullnessName);

}  // namespace
}  // namespace mssdfs
