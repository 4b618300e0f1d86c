// Far more threads than cores or allocation groups change names at once.
#include <gmock/gmock.h>

#include <cstdio>
#include <latch>
#include <map>
#include <thread>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr int kChangers = 32;
constexpr int kSharedDirectories = 3;
// Directories that every thread moves, also into each other. Each has a file with its number.
constexpr int kTokens = 4;

// What each file holds, by path. A directory holds kDirectory.
using Contents = std::map<std::string, std::string>;
constexpr const char* kDirectory = "a directory";

Contents ReadContents(const Mount& volume, const std::string& directory) {
  Contents contents;
  for (const std::string& name : volume.List(directory + "/")) {
    const std::string path = directory + "/" + name;
    const bool is_directory = S_ISDIR(volume.Stat(path).st_mode);
    contents[path] = is_directory ? kDirectory : volume.ReadFile(path);
    if (is_directory) contents.merge(ReadContents(volume, path));
  }
  return contents;
}

// One thread. Its names are its own, even in the shared directories, so it knows each result.
class NameChanger {
 public:
  NameChanger(const Mount& volume, int number)
      : volume_(volume), number_(std::to_string(number)), random_(number) {}

  Contents Run(int changes) && {
    EXPECT_EQ(ulibfs_mkdir(volume_, ("/own" + number_).c_str(), 0755), 0);
    for (int i = 0; i < changes && !testing::Test::HasFailure(); i++) {
      random_.OneIn(5) ? MoveToken() : Change(AnyPath(), AnyPath());
    }
    contents_["/own" + number_] = kDirectory;
    return std::move(contents_);
  }

 private:
  std::string AnyPath() {
    const std::string directory =
        random_.OneIn(2) ? "/own" + number_
                         : "/shared" + std::to_string(random_.Below(kSharedDirectories));
    return directory + "/" + number_ + "." + std::to_string(random_.Below(4));
  }

  void Change(const std::string& from, const std::string& to) {
    if (!contents_.contains(from)) return Make(from);
    const bool is_directory = contents_[from] == kDirectory;
    if (from == to || random_.OneIn(3)) {
      ASSERT_OK((is_directory ? ulibfs_rmdir : ulibfs_unlink)(volume_, from.c_str()));
      contents_.erase(from);
    } else if (contents_.contains(to)) {
      ASSERT_OK(Rename(from, to, RENAME_EXCHANGE));
      std::swap(contents_[from], contents_[to]);
    } else if (!is_directory && random_.OneIn(2)) {
      ASSERT_OK(ulibfs_link(volume_, from.c_str(), to.c_str()));
      contents_[to] = contents_[from];
    } else {
      ASSERT_OK(Rename(from, to, 0));
      contents_[to] = contents_.extract(from).mapped();
      EXPECT_ERRNO(ulibfs_access(volume_, from.c_str(), F_OK), ENOENT);
    }
  }

  void Make(const std::string& path) {
    if (random_.OneIn(3)) {
      ASSERT_OK(ulibfs_mkdir(volume_, path.c_str(), 0755));
      contents_[path] = kDirectory;
    } else {
      volume_.WriteFile(path, contents_[path] = std::to_string(random_.Next()));
    }
  }

  // Most of these find nothing to move, or would make a circle.
  void MoveToken() {
    const auto token = [&] { return "/" + std::to_string(random_.Below(kTokens)); };
    const auto place = [&] { return random_.OneIn(2) ? "/tokens" : "/tokens" + token(); };
    const std::string moved = token();
    const std::string from = place() + moved;
    if (Rename(from, place() + moved, RENAME_NOREPLACE) == 0) return;
    EXPECT_THAT(errno, testing::AnyOf(ENOENT, EEXIST, EINVAL)) << ulibfs_last_error();
  }

  int Rename(const std::string& from, const std::string& to, unsigned flags) {
    return ulibfs_renameat2(volume_, AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), flags);
  }

  const Mount& volume_;
  const std::string number_;
  Random random_;
  Contents contents_;
};

TEST(ManyThreads, ChangeNamesWithNoDeadlockAndLoseNone) {
  TestVolume volume;
  Contents expected;
  for (int i = 0; i < kSharedDirectories; i++) expected["/shared" + std::to_string(i)] = kDirectory;
  expected["/tokens"] = kDirectory;
  for (const auto& [path, content] : expected) ASSERT_OK(ulibfs_mkdir(volume, path.c_str(), 0755));
  for (int i = 0; i < kTokens; i++) {
    const std::string path = "/tokens/" + std::to_string(i);
    ASSERT_OK(ulibfs_mkdir(volume, path.c_str(), 0755));
    volume.WriteFile(path + "/number", std::to_string(i));
  }

  std::vector<Contents> owned(kChangers);
  {
    std::latch start(kChangers);
    std::vector<std::jthread> threads;
    threads.reserve(kChangers);
    for (int i = 0; i < kChangers; i++) {
      threads.emplace_back([&, i] {
        start.arrive_and_wait();
        EXPECT_NO_THROW(owned[i] = NameChanger(volume, i).Run(Scaled(2000)));
      });
    }
  }
  for (Contents& contents : owned) expected.merge(contents);

  Contents found = ReadContents(volume, "");
  std::vector<std::string> tokens;
  for (const auto& [path, content] : ReadContents(volume, "/tokens")) {
    if (content != kDirectory) tokens.push_back(content);
    found.erase(path);
  }
  EXPECT_THAT(tokens, testing::UnorderedElementsAre("0", "1", "2", "3"));
  EXPECT_THAT(found, testing::ContainerEq(expected));
  EXPECT_EQ(volume.RemountAndCheck(), "");
}

}  // namespace
}  // namespace mssdfs
