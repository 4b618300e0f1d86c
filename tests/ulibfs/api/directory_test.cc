// Large directories, and streams that read a directory while it changes.
#include <gmock/gmock.h>

#include <algorithm>
#include <map>
#include <set>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

// Every seventh is long enough to take several lines.
std::string Name(int number) {
  return std::to_string(number) + std::string(number % 7 == 0 ? number % 249 : 0, 'x');
}

void Create(const Mount& volume, const std::string& path) {
  ASSERT_OK(ulibfs_close(volume, volume.Open(path, O_WRONLY | O_CREAT | O_EXCL)));
}

TEST(Directory, HoldsTensOfThousandsOfEntries) {
  const int count = Scaled(40000);
  Random random;
  TestVolume volume({.memory_bytes = (16 + count / 4000 * 2) * kMiB});
  ASSERT_OK(ulibfs_mkdir(volume, "big", 0755));
  std::vector<std::string> names;
  for (int i = 0; i < count; ++i) Create(volume, "big/" + names.emplace_back(Name(i)));
  EXPECT_EQ(volume.RemountAndCheck(), "");
  std::sort(names.begin(), names.end());
  ASSERT_TRUE(volume.List("big") == names);

  // In random order, so that removals from the index happen in the middle of its chains.
  while (!names.empty()) {
    if (names.size() % 1000 == 1) {
      EXPECT_ERRNO(ulibfs_rmdir(volume, "big"), ENOTEMPTY);
    }
    std::swap(names[random.Below(names.size())], names.back());
    const std::string path = "big/" + names.back();
    ASSERT_OK(ulibfs_unlink(volume, path.c_str()));
    ASSERT_TRUE(FailedWith(ulibfs_access(volume, path.c_str(), F_OK), ENOENT));
    names.pop_back();
  }
  ASSERT_OK(ulibfs_rmdir(volume, "big"));
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

TEST(Directory, AStreamSeesEachLastingEntryOnceWhileOthersComeAndGo) {
  Random random;
  TestVolume volume;
  int next = 0;
  std::set<std::string> present;
  for (int round = 0; round < Scaled(40); ++round) {
    const size_t size = random.Skewed(600);
    while (present.size() < size) Create(volume, *present.insert(Name(next++)).first);
    std::set<std::string> lasting = present;
    std::map<std::string, int> seen;
    int changes = 500;
    DIR* stream = ulibfs_opendir(volume, "/");
    ASSERT_NE(stream, nullptr);
    while (const dirent* entry = ulibfs_readdir(volume, stream)) {
      ++seen[entry->d_name];
      for (uint64_t left = random.Below(4); left > 0 && changes > 0; --left, --changes) {
        if (present.empty() || random.OneIn(2 + round % 2)) {
          Create(volume, *present.insert(Name(next++)).first);
          continue;
        }
        const std::string name = random.PickFrom(present);
        ASSERT_OK(ulibfs_unlink(volume, name.c_str()));
        present.erase(name);
        lasting.erase(name);
      }
    }
    ASSERT_OK(ulibfs_closedir(volume, stream));
    lasting.insert({".", ".."});
    for (const std::string& name : lasting) ASSERT_TRUE(seen.contains(name)) << name;
    for (const auto& [name, times] : seen) ASSERT_EQ(times, 1) << name;
  }
}

TEST(Directory, RemovingEachEntryAsItIsReadEmptiesIt) {
  TestVolume volume;
  for (int i = 0; i < 1000; ++i) Create(volume, Name(i));
  DIR* stream = ulibfs_opendir(volume, "/");
  ASSERT_NE(stream, nullptr);
  while (const dirent* entry = ulibfs_readdir(volume, stream)) {
    if (entry->d_type != DT_REG) continue;
    ASSERT_OK(ulibfs_unlinkat(volume, ulibfs_dirfd(volume, stream), entry->d_name, 0));
  }
  ASSERT_OK(ulibfs_closedir(volume, stream));
  EXPECT_THAT(volume.List("/"), testing::IsEmpty());
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

TEST(Directory, AStreamReturnsToEveryPlaceThatItHasTold) {
  TestVolume volume;
  for (int i = 0; i < 1000; ++i) Create(volume, Name(i));
  DIR* stream = ulibfs_opendir(volume, "/");
  std::vector<std::pair<long, std::string>> places;
  for (long place = 0; const dirent* entry = ulibfs_readdir(volume, stream);
       place = ulibfs_telldir(volume, stream))
    places.emplace_back(place, entry->d_name);
  ASSERT_EQ(places.size(), 1002u);
  for (const auto& [place, name] : places) {
    ulibfs_seekdir(volume, stream, place);
    ASSERT_EQ(ulibfs_telldir(volume, stream), place);
    ASSERT_EQ(ulibfs_readdir(volume, stream)->d_name, name);
  }
  ASSERT_OK(ulibfs_closedir(volume, stream));
}

TEST(Directory, ChurnDoesNotMakeItGrow) {
  TestVolume volume;
  for (int i = 0; i < 100; ++i) Create(volume, Name(i));
  const int64_t free_before = volume.Info().memory_zone.free_bytes;
  for (int i = 100; i < 100 + Scaled(20000); ++i) {
    ASSERT_OK(ulibfs_rename(volume, Name(i - 100).c_str(), Name(i).c_str()));
  }
  EXPECT_LE(free_before - static_cast<int64_t>(volume.Info().memory_zone.free_bytes), 16 * kPage);
  EXPECT_EQ(volume.List("/").size(), 100u);
}

}  // namespace
}  // namespace mssdfs
