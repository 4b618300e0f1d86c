// Random commands, most of them nearly right, through the trial that the fuzzer uses.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstring>
#include <fstream>
#include <map>

#include "tests/support/random.h"
#include "tests/tools/serve/decoder_trial.h"
#include "ulibfs/remote/outputs.h"

namespace mssdfs {
namespace {

using remote::Op;

// The sizes of the input and of the output that the command takes.
std::pair<size_t, size_t> SizesFor(Op op, Random& random) {
  const size_t any = random.Skewed(random.OneIn(50) ? 2 << 20 : 10'000) - 1;
  const std::map<Op, std::pair<size_t, size_t>> sizes = {
      {Op::kLockRange, {sizeof(struct flock), sizeof(struct flock)}},
      {Op::kWrite, {any, 0}},
      {Op::kMerge, {any, 0}},
      {Op::kSetXattr, {any, 0}},
      {Op::kBequeath, {any, 0}},
      {Op::kInherit, {sizeof(remote::Token), 0}},
      {Op::kTakeLocks, {sizeof(remote::Token), 0}},
      {Op::kUtimens, {2 * sizeof(timespec), 0}},
      {Op::kActFor, {sizeof(ulibfs_caller), 0}},
      {Op::kLease, {0, sizeof(remote::LeaseTerms)}},
      {Op::kStatFile, {0, sizeof(struct stat)}},
      {Op::kStat, {0, sizeof(struct stat)}},
      {Op::kStatx, {0, sizeof(struct statx)}},
      {Op::kIdentify, {0, sizeof(remote::Identification)}},
      {Op::kStatfs, {0, sizeof(struct statfs)}},
      {Op::kStatvfs, {0, sizeof(struct statvfs)}},
      {Op::kInfo, {0, sizeof(remote::VolumeInfo)}},
      {Op::kServiceInfo, {0, sizeof(ulibfs_service_info)}},
      {Op::kPlacement, {0, sizeof(ulibfs_placement_info)}},
      {Op::kWayOut, {0, sizeof(remote::WayOut)}},
  };
  if (sizes.contains(op)) return sizes.at(op);
  const bool fills = std::set{Op::kRead,       Op::kList,     Op::kReadEntry, Op::kGetXattr,
                              Op::kListXattrs, Op::kReadLink, Op::kPathOf}
                         .contains(op);
  return {0, fills ? any : 0};
}

TrialStep RandomStep(Random& random) {
  TrialStep step{};
  remote::Command& command = step.command;
  command.op = static_cast<Op>(random.Below(static_cast<int>(Op::kCount)));
  if (command.op == Op::kCloseAll && !random.OneIn(10)) command.op = Op::kOpen;
  for (int bit = 0; bit < 8; bit++) command.options |= random.OneIn(6) ? 1 << bit : 0;
  std::tie(command.input_bytes, command.output_room) = SizesFor(command.op, random);
  for (int32_t* fd : {&command.fd, &command.other_fd}) {
    *fd = random.Pick({AT_FDCWD, -2, 3, 3, 3, 4, 4, 5, 6, 7, remote::kFirstHold + 3});
  }
  command.flags = random.Pick({0, 0, 0, 1, 2, 3, F_GETLK, F_SETLKW, F_OFD_SETLK, O_RDWR | O_CREAT,
                               O_RDWR | O_TRUNC, O_PATH, AT_EMPTY_PATH, AT_REMOVEDIR});
  command.mode = random.Pick({0, 0, 4, 0777, 06755});
  for (int64_t* number : {&command.offset, &command.length, &command.other_offset}) {
    *number = random.Pick<int64_t>({0, 0, 1, -1, 4096, 70'000, 61002, INT64_MAX, INT64_MIN});
  }
  for (const int text : {0, 1}) {
    const std::string_view path =
        random.Pick({"", ".", "..", "a", "b", "own", "/tmp/a", "/tmp/b", "/tmp/own", "/locked",
                     "/home", "/home/secret", "user.a", "user.a"});
    command.text_bytes[text] = path.copy(step.texts[text].data(), step.texts[text].size());
  }
  const ulibfs_caller caller = {random.Pick<uid_t>({0, 61001, 61002}), 61001, 1, 1};
  if (command.op == Op::kActFor) std::memcpy(step.data.data(), &caller, sizeof(caller));
  while (random.OneIn(3))
    reinterpret_cast<uint8_t*>(&step)[random.Below(sizeof(step))] = random.Next();
  return step;
}

// With MSSDFS_CORPUS set, each input is also saved there, for the fuzzer to start from.
TEST(Decoder, KeepsRandomCommandsFromAnothersFiles) {
  const char* corpus = std::getenv("MSSDFS_CORPUS");
  Random random;
  std::set<Op> succeeded;
  int malformed = 0;
  for (int trial = 0; trial < std::max(Scaled(1000), 500); trial++) {
    std::array<TrialStep, 40> steps;
    for (TrialStep& step : steps) step = RandomStep(random);
    const std::span input(reinterpret_cast<const uint8_t*>(steps.data()), sizeof(steps));
    if (corpus != nullptr) {
      std::ofstream(corpus + ("/" + std::to_string(trial)))
          .write(reinterpret_cast<const char*>(input.data()), std::ssize(input));
    }
    TrialResult result = RunDecoderTrial(input);
    ASSERT_EQ(result.violation, "") << "in trial " << trial;
    succeeded.merge(result.succeeded);
    malformed += result.malformed;
  }
  // Three need a token, and a few others are rarely right by chance.
  EXPECT_GE(succeeded.size(), static_cast<size_t>(Op::kCount) - 8);
  EXPECT_GT(malformed, 0);
}

}  // namespace
}  // namespace mssdfs
