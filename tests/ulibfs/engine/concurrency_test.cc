// The same races among threads, children that inherit a mount, and processes that make their own.
#include <gmock/gmock.h>

#include <cstring>
#include <thread>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr int kWorkers = 4;

enum Sharing { kThreads, kInheritedMount, kOwnMounts };

struct Setting {
  const char* name;
  Sharing sharing;
  uint32_t split;
  uint32_t mode = ULIBFS_MODE_SYNC;
};

constexpr Setting kSettings[] = {
    {"Threads", kThreads, ULIBFS_SPLIT_ADAPTIVE},
    {"ThreadsOnBothPaths", kThreads, 4 * kKiB},
    {"StrictThreads", kThreads, 64 * kKiB, ULIBFS_MODE_STRICT},
    {"InheritedMount", kInheritedMount, 64 * kKiB},
    {"OwnMounts", kOwnMounts, ULIBFS_SPLIT_ADAPTIVE},
    {"OwnMountsOnBothPaths", kOwnMounts, 4 * kKiB},
};

class Concurrency : public testing::TestWithParam<Setting> {
 protected:
  void RunWorkers(const std::function<void(const Mount& volume, int worker)>& work) {
    if (GetParam().sharing == kInheritedMount) {
      EXPECT_TRUE(InProcesses(kWorkers, [&](int worker) { work(volume_, worker); }));
    } else if (GetParam().sharing == kOwnMounts) {
      volume_.Unmount();
      EXPECT_TRUE(InProcesses(kWorkers, [&](int worker) { work(Mount(volume_.path()), worker); }));
      volume_.Remount();
    } else {
      std::vector<std::jthread> threads;
      for (int worker = 0; worker < kWorkers; ++worker) {
        threads.emplace_back([&, worker] { EXPECT_NO_THROW(work(volume_, worker)); });
      }
    }
  }

  // The first worker changes things, while the others look again and again until it has finished.
  void Race(const std::function<void(const Mount&)>& change,
            const std::function<void(const Mount&, Random&)>& look) {
    RunWorkers([&](const Mount& volume, int worker) {
      if (worker == 0) {
        EXPECT_NO_THROW(change(volume));
        ASSERT_OK(ulibfs_mkdir(volume, "finished", 0755));
        return;
      }
      Random random(worker);
      do {
        look(volume, random);
      } while (!HasFailure() && ulibfs_access(volume, "finished", F_OK) != 0);
    });
    ASSERT_OK(ulibfs_rmdir(volume_, "finished"));
  }

  void ExpectNoLeakAfterRemoving(std::vector<std::string> names) {
    EXPECT_EQ(volume_.RemountAndCheck(), "");
    for (const std::string& name : names) ASSERT_OK(ulibfs_unlink(volume_, name.c_str()));
    EXPECT_TRUE(volume_.HasAllItsSpaceBack());
  }

  // Small, so that write-back joins in.
  TestVolume volume_{{16 * kMiB, 128 * kMiB, GetParam().split, GetParam().mode}};
};

// A record's bytes follow from its writer and its number.
std::string Record(int worker, int number) {
  Random random(worker * 1'000'000 + number);
  return static_cast<char>('0' + worker) + random.Bytes(random.Skewed(20000));
}

void ExpectEveryRecordInOrder(std::string_view log, int records_each) {
  std::vector<int> found(kWorkers);
  while (!log.empty()) {
    const int worker = log[0] - '0';
    ASSERT_TRUE(worker >= 0 && worker < kWorkers) << log.size() << " bytes from the end";
    const std::string record = Record(worker, found[worker]++);
    ASSERT_TRUE(SameBytes(log.substr(0, record.size()), record));
    log.remove_prefix(record.size());
  }
  EXPECT_THAT(found, testing::Each(records_each));
}

void WriteRecords(const Mount& volume, int fd, int worker, int count) {
  for (int i = 0; i < count; ++i) {
    const std::string record = Record(worker, i);
    ASSERT_EQ(ulibfs_write(volume, fd, record.data(), record.size()), std::ssize(record))
        << ulibfs_last_error();
  }
}

TEST_P(Concurrency, AppendsAreWholeAndInOrder) {
  const int count = std::min(Scaled(1500), 6000);
  RunWorkers([&](const Mount& volume, int worker) {
    WriteRecords(volume, volume.Open("log", O_WRONLY | O_CREAT | O_APPEND), worker, count);
  });
  ExpectEveryRecordInOrder(volume_.ReadFile("log"), count);
  ExpectNoLeakAfterRemoving({"log"});
}

TEST_P(Concurrency, WritersOfOneFileKeepEachOthersBytes) {
  // Stripes share pages and blocks with their neighbours.
  constexpr int64_t kStripe = 9001;
  constexpr int64_t kRows = 100;
  const auto writes_of = [](int worker, const std::function<void(std::string, int64_t)>& write) {
    Random random(worker);
    for (int i = 0; i < Scaled(1500); ++i) {
      const int64_t skip = random.OneIn(3) ? 0 : random.Below(kStripe);
      const int64_t offset = (random.Below(kRows) * kWorkers + worker) * kStripe + skip;
      write(random.Bytes(skip == 0 ? kStripe : random.Skewed(kStripe - skip)), offset);
    }
  };
  RunWorkers([&](const Mount& volume, int worker) {
    const int fd = volume.Open("file");
    writes_of(worker, [&](const std::string& bytes, int64_t offset) {
      volume.WriteAt(fd, bytes, offset);
      ASSERT_TRUE(SameBytes(volume.ReadAt(fd, bytes.size(), offset), bytes));
    });
  });
  std::string model;
  for (int worker = 0; worker < kWorkers; ++worker) {
    writes_of(worker, [&](const std::string& bytes, int64_t offset) {
      model.resize(std::max(model.size(), offset + bytes.size()));
      model.replace(offset, bytes.size(), bytes);
    });
  }
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
  ExpectNoLeakAfterRemoving({"file"});
}

TEST_P(Concurrency, FilesOfTheirOwnOutgrowTheMemoryZone) {
  const int64_t size = std::clamp<int64_t>(Scaled(10), 5, 25) * kMiB;
  RunWorkers([&](const Mount& volume, int worker) {
    Random random(worker);
    const std::string bytes = random.Bytes(size);
    const int fd = volume.Open(std::to_string(worker));
    for (int64_t at = 0; at < size;) {
      const std::string_view part = std::string_view(bytes).substr(at, random.Skewed(200 * kKiB));
      volume.WriteAt(fd, part, at);
      at += part.size();
      const int64_t offset = random.Below(at);
      const int64_t count = std::min(at - offset, 3 * kPage);
      ASSERT_TRUE(SameBytes(volume.ReadAt(fd, count, offset), bytes.substr(offset, count)));
    }
  });
  for (int worker = 0; worker < kWorkers; ++worker) {
    EXPECT_TRUE(SameBytes(volume_.ReadFile(std::to_string(worker)), Random(worker).Bytes(size)));
  }
  ExpectNoLeakAfterRemoving(volume_.List("/"));
}

TEST_P(Concurrency, ReadersSeeNoWrongBytesWhileAFileGrowsAndShrinks) {
  // The file is always a prefix of this. Another file takes the pages that it gives up.
  const std::string content = Random().Bytes(3 * kMiB);
  volume_.WriteFile("file", "");
  Race(
      [&](const Mount& volume) {
        Random random;
        const int fd = volume.Open("file");
        size_t size = 0;
        for (int i = 0; i < Scaled(600); ++i) {
          if (random.OneIn(4)) {
            size = std::min<size_t>(size, random.Skewed(content.size()) - 1);
            ASSERT_OK(ulibfs_ftruncate(volume, fd, size));
            volume.WriteFile("other", std::string(random.Skewed(256 * kKiB), '!'));
          }
          const size_t offset = random.OneIn(3) ? random.Below(size + 1) : size;
          const auto part = std::string_view(content).substr(offset, random.Skewed(2 * kMiB));
          volume.WriteAt(fd, part, offset);
          size = std::max(size, offset + part.size());
        }
      },
      [&](const Mount& volume, Random& random) {
        const int fd = volume.Open("file", O_RDONLY);
        for (int i = 0; i < 20; ++i) {
          const size_t offset = random.Skewed(content.size()) - 1;
          const std::string found = volume.ReadAt(fd, random.Skewed(128 * kKiB), offset);
          ASSERT_TRUE(SameBytes(found, std::string_view(content).substr(offset, found.size())));
        }
        ASSERT_OK(ulibfs_close(volume, fd));
      });
  ExpectNoLeakAfterRemoving(volume_.List("/"));
}

TEST_P(Concurrency, ReadersSeeAWholeVersionWhileRenameReplacesIt) {
  const auto version = [](int number) {
    return std::string(1 + number * 97, static_cast<char>(number));
  };
  volume_.WriteFile("current", version(0));
  Race(
      [&](const Mount& volume) {
        for (int i = 0; i < Scaled(2000); ++i) {
          volume.WriteFile("next", version(i % 128));
          ASSERT_OK(ulibfs_rename(volume, "next", "current"));
        }
      },
      [&](const Mount& volume, Random&) {
        const std::string found = volume.ReadFile("current");
        ASSERT_FALSE(found.empty());
        ASSERT_TRUE(SameBytes(found, version(found[0])));
      });
  ExpectNoLeakAfterRemoving({"current"});
}

TEST_P(Concurrency, ANameStaysVisibleWhileItsDirectoryGrowsAndShrinks) {
  ASSERT_OK(ulibfs_mkdir(volume_, "dir", 0755));
  volume_.WriteFile("dir/lasting", "bytes");
  Race(
      [&](const Mount& volume) {
        for (int round = 0; round < Scaled(10); ++round) {
          for (int i = 0; i < 600; ++i) {
            ASSERT_OK(ulibfs_symlink(volume, "lasting", ("dir/" + std::to_string(i)).c_str()));
          }
          for (int i = 0; i < 600; ++i) {
            ASSERT_OK(ulibfs_unlink(volume, ("dir/" + std::to_string(i)).c_str()));
          }
        }
      },
      [&](const Mount& volume, Random& random) {
        ASSERT_EQ(volume.Stat("dir/lasting").st_size, 5);
        struct stat status = {};
        const int result =
            ulibfs_stat(volume, ("dir/" + std::to_string(random.Below(600))).c_str(), &status);
        ASSERT_TRUE(result == 0 ? status.st_size == 5 : errno == ENOENT) << ulibfs_last_error();
        if (random.OneIn(50)) {
          ASSERT_THAT(volume.List("dir"), testing::Contains("lasting").Times(1));
        }
      });
}

TEST_P(Concurrency, ExactlyOneWinsAnExclusiveCreate) {
  const int count = Scaled(500);
  RunWorkers([&](const Mount& volume, int) {
    for (int i = 0; i < count; ++i) {
      const std::string name = std::to_string(i);
      const int fd =
          ulibfs_open(volume, name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_APPEND, 0644);
      if (fd < 0) {
        ASSERT_TRUE(FailedWith(fd, EEXIST));
        continue;
      }
      volume.WriteAt(fd, "x", 0);
      ASSERT_OK(ulibfs_close(volume, fd));
    }
  });
  for (int i = 0; i < count; ++i) ASSERT_EQ(volume_.ReadFile(std::to_string(i)), "x");
  ExpectNoLeakAfterRemoving(volume_.List("/"));
}

// Removes what is under `path`, and checks each directory's link count and parent on the way.
void CheckAndEmpty(const Mount& volume, const std::string& path) {
  const struct stat before = volume.Stat(path);
  nlink_t links = 2;
  for (const std::string& name : volume.List(path)) {
    const std::string child = path + "/" + name;
    const bool directory = S_ISDIR(volume.Stat(child).st_mode);
    if (directory) {
      ++links;
      EXPECT_EQ(volume.Stat(child + "/..").st_ino, before.st_ino) << child;
      CheckAndEmpty(volume, child);
    }
    ASSERT_OK(ulibfs_unlinkat(volume, AT_FDCWD, child.c_str(), directory ? AT_REMOVEDIR : 0));
  }
  EXPECT_EQ(before.st_nlink, links) << path;
}

TEST_P(Concurrency, RandomChangesToOneTreeLeaveItWhole) {
  RunWorkers([&](const Mount& volume, int worker) {
    Random random(worker);
    const auto choose_path = [&] {
      std::string path;
      for (uint64_t depth = random.Between(1, 3); depth > 0; --depth) {
        path += random.Pick({"/a", "/b", "/c"});
      }
      return path;
    };
    for (int i = 0; i < Scaled(10000); ++i) {
      const std::string path = choose_path();
      const std::string other = choose_path();
      const uint64_t choice = random.Below(10);
      int result = 0;
      if (choice < 2) {
        result = ulibfs_mkdir(volume, path.c_str(), 0755);
      } else if (choice < 6) {
        result = ulibfs_unlinkat(volume, AT_FDCWD, path.c_str(), choice < 4 ? AT_REMOVEDIR : 0);
      } else if (choice < 7) {
        result = ulibfs_link(volume, path.c_str(), other.c_str());
      } else if (choice < 9) {
        result = ulibfs_renameat2(volume, AT_FDCWD, path.c_str(), AT_FDCWD, other.c_str(),
                                  random.Pick({0, RENAME_EXCHANGE}));
      } else if ((result = ulibfs_creat(volume, path.c_str(), 0644)) >= 0) {
        volume.WriteAt(result, other, random.Below(3 * kPage));
        ASSERT_OK(ulibfs_close(volume, result));
      }
      const int error = result < 0 ? errno : 0;
      ASSERT_THAT(error,
                  testing::AnyOf(0, ENOENT, EEXIST, ENOTDIR, EISDIR, ENOTEMPTY, EINVAL, EPERM))
          << ulibfs_last_error();
    }
  });
  // A directory that a race cut off from the root would show as an inode still in use.
  CheckAndEmpty(volume_, "/");
  ExpectNoLeakAfterRemoving({});
}

class SharedDescriptor : public Concurrency {};

TEST_P(SharedDescriptor, HasOneOffset) {
  const int count = std::min(Scaled(500), 6000);
  const int fd = volume_.Open("log");
  RunWorkers([&](const Mount& volume, int worker) { WriteRecords(volume, fd, worker, count); });
  ExpectEveryRecordInOrder(volume_.ReadFile("log"), count);

  // Each byte goes to one reader alone.
  const int64_t size = volume_.Stat("log").st_size;
  ASSERT_EQ(ulibfs_lseek(volume_, fd, 0, SEEK_CUR), size);
  ASSERT_EQ(ulibfs_lseek(volume_, fd, 0, SEEK_SET), 0);
  RunWorkers([&](const Mount& volume, int worker) {
    char buffer[1000];
    int64_t total = 0;
    for (ssize_t got = 0; (got = ulibfs_read(volume, fd, buffer, sizeof(buffer))) > 0;)
      total += got;
    volume.WriteFile(std::to_string(worker), std::to_string(total));
  });
  int64_t total = 0;
  for (int worker = 0; worker < kWorkers; ++worker) {
    total += std::stoll(volume_.ReadFile(std::to_string(worker)));
  }
  EXPECT_EQ(total, size);
}

const auto kName = [](const auto& test) { return test.param.name; };
INSTANTIATE_TEST_SUITE_P(, Concurrency, testing::ValuesIn(kSettings), kName);
INSTANTIATE_TEST_SUITE_P(, SharedDescriptor, testing::ValuesIn(kSettings, kSettings + 4), kName);

TEST(Descriptors, WritesGoOnWhileDup2ReplacesTheirDescriptor) {
  const TestVolume volume;
  const std::array logs = {volume.Open("a", O_WRONLY | O_CREAT | O_APPEND),
                           volume.Open("b", O_WRONLY | O_CREAT | O_APPEND)};
  const int fd = ulibfs_dup(volume, logs[0]);
  const int writes = Scaled(20'000);
  {
    const std::jthread rotator([&](const std::stop_token& stop) {
      for (int i = 0; !stop.stop_requested(); ++i)
        ASSERT_EQ(ulibfs_dup2(volume, logs[i % 2], fd), fd);
    });
    for (int i = 0; i < writes; ++i) ASSERT_EQ(ulibfs_write(volume, fd, "x", 1), 1);
  }
  EXPECT_EQ(volume.Stat("a").st_size + volume.Stat("b").st_size, writes);
}

TEST(Descriptors, AReadThatOutlivesItsDescriptorTouchesNoOtherFile) {
  const TestVolume volume;
  constexpr int kFd = 100;
  const std::string own(64 * kKiB, 'o');
  const std::jthread reader([&](const std::stop_token& stop) {
    std::string buffer(own.size(), '\0');
    while (!stop.stop_requested()) {
      if (ulibfs_read(volume, kFd, buffer.data(), buffer.size()) <= 0) continue;
      ASSERT_TRUE(SameBytes(buffer, own));
    }
  });
  for (int i = 0; i < Scaled(1000); ++i) {
    volume.WriteFile("own", own);
    const int opened = volume.Open("own", O_RDONLY);
    ASSERT_EQ(ulibfs_dup2(volume, opened, kFd), kFd);
    ASSERT_OK(ulibfs_close(volume, opened));
    ASSERT_OK(ulibfs_close(volume, kFd));
    ASSERT_OK(ulibfs_unlink(volume, "own"));
    const int other = volume.Open("other");
    volume.WriteAt(other, std::string(own.size(), '!'), 0);
    ASSERT_EQ(ulibfs_lseek(volume, other, 0, SEEK_CUR), 0);
    ASSERT_OK(ulibfs_close(volume, other));
    ASSERT_OK(ulibfs_unlink(volume, "other"));
  }
}

}  // namespace
}  // namespace mssdfs
