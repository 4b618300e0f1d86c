// read, write and lseek on one open file each take effect at one moment, as on Linux.
#include <gmock/gmock.h>

#include <algorithm>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"
#include "tests/support/traced.h"

namespace mssdfs {
namespace {

struct OffsetRoute {
  const char* name;
  VolumeShape shape;
  int64_t bytes;
};
void PrintTo(const OffsetRoute& route, std::ostream* out) { *out << route.name; }

class SharedOffset : public testing::TestWithParam<OffsetRoute> {
 protected:
  const int64_t bytes_ = GetParam().bytes;
  const TestVolume volume_{GetParam().shape};
  const int fd_ = volume_.Open("file");
};

// Each call moves the offset by one record, so no two may get the same one.
TEST_P(SharedOffset, GivesEachCallARecordOfItsOwn) {
  const int64_t calls = std::min<int64_t>(Scaled(20'000), 4 * kMiB / bytes_);
  const std::string old(bytes_, 'o');
  const std::string fresh(bytes_, 'n');
  volume_.WriteAt(fd_, std::string(3 * calls * bytes_, 'o'), 0);
  const auto work = [&](int role) {
    std::string record(bytes_, '\0');
    for (int64_t call = 0; call < calls; call++) {
      if (role == 0) {
        ASSERT_EQ(ulibfs_write(volume_, fd_, fresh.data(), bytes_), bytes_);
      } else if (role == 1) {
        ASSERT_GT(ulibfs_lseek(volume_, fd_, bytes_, SEEK_CUR), 0);
      } else {
        ASSERT_EQ(ulibfs_read(volume_, fd_, record.data(), bytes_), bytes_);
        ASSERT_TRUE(SameBytes(record, old));
      }
    }
  };
  EXPECT_TRUE(InProcesses(3, work));
  EXPECT_EQ(ulibfs_lseek(volume_, fd_, 0, SEEK_CUR), 3 * calls * bytes_);
  EXPECT_EQ(std::ranges::count(volume_.ReadFile("file"), 'n'), calls * bytes_);
}

INSTANTIATE_TEST_SUITE_P(
    , SharedOffset,
    testing::Values(OffsetRoute{"InPlace", {}, 64},
                    OffsetRoute{"Logged", {.mode = ULIBFS_MODE_STRICT}, 64},
                    OffsetRoute{"Flash", {.split = 4 * kKiB}, 4 * kKiB},
                    OffsetRoute{"Served", {.service_options = std::vector<std::string>()}, kPage}),
    testing::PrintToStringParamName());

// The service moves 64 MiB in a command, and the seeks come between two of them.
TEST(ServedOffset, MovesOnceForAReadOfSeveralCommands) {
  constexpr int64_t kBytes = 65 * kMiB;
  const TestVolume volume({.service_options = std::vector<std::string>()});
  const int fd = volume.Open("file");
  volume.WriteAt(fd, "end", kBytes - 3);
  Channel watching;
  Child watcher([&] {
    watching.Send();
    off_t offset = 0;
    while (offset == 0) offset = ulibfs_lseek(volume, fd, 0, SEEK_CUR);
    EXPECT_EQ(offset, kBytes);
  });
  watching.Receive();
  std::string buffer(kBytes + kPage, 'x');
  EXPECT_EQ(ulibfs_read(volume, fd, buffer.data(), buffer.size()), kBytes);
  EXPECT_EQ(buffer.substr(kBytes - 4, 5), std::string("\0endx", 5));
  EXPECT_EQ(watcher.Wait(), 0);
}

class StoppedCall : public testing::Test {
 protected:
  void SetUp() override {
    if (volume_.service() != nullptr) GTEST_SKIP() << "the work would be done in the service";
    if (!Traced::Allowed()) GTEST_SKIP() << "may not trace a child";
  }

  // Stops `call` in a child at one point after another, and runs `meanwhile` there, or as much of
  // it as does not wait for the child.
  void Interleave(const std::function<void()>& reset, const std::function<void()>& call,
                  const std::function<void()>& meanwhile, const std::function<void()>& check) {
    constexpr int kPoints = 24;
    const auto prepare = [&] {
      call();
      reset();
    };
    const int64_t instructions = Traced(prepare, call).Run(Traced::Step::kInstruction, INT64_MAX);
    for (int point = 0; point < kPoints && !HasFailure(); point++) {
      SCOPED_TRACE("stopped at point " + std::to_string(point));
      // With many dead children to reap, a fork would wait for the one that is stopped.
      volume_.Info();
      Traced first(prepare, call);
      first.Run(Traced::Step::kInstruction, instructions * point / kPoints);
      Child second(meanwhile);
      second.WaitUntilBlocked();
      first.Run(Traced::Step::kSystemCall, INT64_MAX);
      ASSERT_EQ(second.Wait(), 0);
      check();
    }
  }

  off_t Offset() const { return ulibfs_lseek(volume_, fd_, 0, SEEK_CUR); }
  void Rewind() const {
    volume_.WriteAt(fd_, "abcdefgh", 0);
    ulibfs_lseek(volume_, fd_, 0, SEEK_SET);
  }

  const TestVolume volume_;
  const int fd_ = volume_.Open("file");
};

TEST_F(StoppedCall, AWriteUndoesNoSeek) {
  Interleave([&] { Rewind(); }, [&] { ulibfs_write(volume_, fd_, "W", 1); },
             [&] { ulibfs_lseek(volume_, fd_, 4, SEEK_SET); },
             [&] {
               EXPECT_THAT(volume_.ReadFile("file") + std::to_string(Offset()),
                           testing::AnyOf("Wbcdefgh4", "abcdWfgh5"));
             });
}

// The offset comes back to where the reader saw it.
TEST_F(StoppedCall, AReadReturnsNoBytesThatAWriteHasReplaced) {
  const int report = volume_.Open("report");
  Interleave([&] { Rewind(); },
             [&] {
               char byte = 0;
               ulibfs_read(volume_, fd_, &byte, 1);
               ulibfs_pwrite(volume_, report, &byte, 1, 0);
             },
             [&] {
               ulibfs_write(volume_, fd_, "W", 1);
               ulibfs_lseek(volume_, fd_, 0, SEEK_SET);
             },
             [&] {
               EXPECT_THAT(volume_.ReadFile("report") + volume_.ReadAt(fd_, 2, 0) +
                               std::to_string(Offset()),
                           testing::AnyOf("aaW0", "bWb0", "WWb1"));
             });
}

}  // namespace
}  // namespace mssdfs
