#include "tools/common/scratch_volume.h"

#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>
#include <ulibfs/ulibfs.hpp>

#include "tests/support/child.h"
#include "tools/common/failure.h"
#include "tools/common/sizes.h"

namespace mssdfs {
namespace {

TEST(ScratchVolume, IsFormattedAndThenRemoved) {
  std::string path;
  {
    const ScratchVolume scratch(16 * kMiB, kMiB);
    path = scratch.path();
    const ulibfs::Volume volume(path);
    EXPECT_EQ(volume.Info().memory_zone.bytes, 16 * kMiB);
    EXPECT_STREQ(volume.Info().durability, "emulated");
  }
  EXPECT_FALSE(std::filesystem::exists(path));
}

TEST(ScratchVolume, IsRemovedAtASignal) {
  Channel channel;
  Child child([&] {
    const ScratchVolume scratch(16 * kMiB, kMiB);
    channel.Send(scratch.path());
    std::raise(SIGTERM);
  });
  const std::optional<std::string> path = channel.Receive();
  EXPECT_EQ(child.Wait(), 128 + SIGTERM);
  ASSERT_TRUE(path);
  EXPECT_FALSE(std::filesystem::exists(*path));
}

TEST(ScratchVolume, RefusesMoreThanTheMachineHas) {
  constexpr uint64_t kExbibyte = kGiB * kGiB;
  EXPECT_THAT([] { const ScratchVolume scratch(kExbibyte, kMiB); },
              testing::ThrowsMessage<Failure>(testing::HasSubstr("needs 1 EiB of memory")));
  EXPECT_THAT([] { const ScratchVolume scratch(16 * kMiB, kExbibyte); },
              testing::ThrowsMessage<Failure>(testing::HasSubstr("needs 1 EiB of disk")));
}

}  // namespace
}  // namespace mssdfs
