// Random commands, most of them nearly right, through the trial that the fuzzer uses.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstring>
#include <fstream>
#include <map>

#include "tests/support/random.h"
#include "tests/tools/serve/decoder_trial.h"
#include "ulibfs/remote/codec.h"

namespace mssdfs {
namespace {

// Gives each field of a request a value that its type often has. Encoding reads through no pointer.
struct FieldMaker {
  template <typename T>
  void operator()(T& field) {
    if constexpr (std::is_pointer_v<T>) {
      field = reinterpret_cast<T>(Pointer());
    } else if (random.OneIn(3)) {
      field = T{};
    } else if constexpr (sizeof(T) == sizeof(int64_t)) {
      field =
          static_cast<T>(random.Pick<int64_t>({0, 0, 1, -1, 4096, 70'000, INT64_MAX, INT64_MIN}));
    } else if constexpr (std::is_signed_v<T>) {
      field = random.Pick({0, 0, 0, 1, 2, 3, LOCK_UN, O_RDWR | O_CREAT, O_RDWR | O_TRUNC, O_PATH,
                           AT_EMPTY_PATH, AT_REMOVEDIR});
    } else {
      field = static_cast<T>(random.Pick({0, 0, 1, 4, 0777, 06755, 61002, 61002, -1, -1}));
    }
  }
  void operator()(Descriptor& fd) {
    fd = random.Pick({AT_FDCWD, -2, 3, 3, 3, 4, 4, 5, 6, 7, remote::kFirstHold + 3});
  }
  // The first inodes' generations follow their numbers, so the other user's files are among these.
  void operator()(FileId& id) {
    const uint64_t number = random.Below(8);
    id = FileId{(number - random.Below(2)) << 32 | number};
  }
  void operator()(Target& target) {
    target.kind = static_cast<Target::Kind>(random.Pick({0, 0, 0, 1, 2}));
    (*this)(target.fd);
    (*this)(target.id);
    if (target.kind == Target::Kind::kPath && random.OneIn(2)) target.fd = 4;
    if (random.OneIn(3)) (*this)(target.flags);
  }
  void operator()(InBuffer& buffer) { buffer = {Pointer(), Size()}; }
  void operator()(OutBuffer& buffer) { buffer = {Pointer(), Size()}; }
  void operator()(Position& position) {
    if (random.OneIn(2)) (*this)(position.emplace());
  }
  void operator()(RangeOwner& owner) {
    owner.kind = static_cast<RangeOwner::Kind>(random.Below(3));
  }
  void operator()(ScrubPlace& place) {
    place.pass = static_cast<ScrubPlace::Pass>(random.Below(6));
    (*this)(place.position);
    (*this)(place.block);
  }
  void operator()(Token& /*token*/) {}

  void* Pointer() { return random.OneIn(6) ? nullptr : this; }
  size_t Size() { return random.Skewed(random.OneIn(50) ? 2 << 20 : 10'000) - 1; }

  Random& random;
};

template <typename Request>
remote::Command RandomCommand(Random& random) {
  Request request{};
  remote::ForEachField(request, FieldMaker{random});
  return remote::Encoded(request).command;
}

TrialStep RandomStep(Random& random) {
  static constexpr std::array kMakers{
#define REQUEST(name, ...) RandomCommand<request::name>,
#define SERVICE_REQUEST REQUEST
#include "ulibfs/volume/requests.def"
  };
  TrialStep step{};
  remote::Command& command = step.command = kMakers[random.Below(kMakers.size())](random);
  if (command.op == Opcode::kCloseAll && !random.OneIn(10))
    command = RandomCommand<request::Open>(random);
  for (int bit = 0; bit < 8; bit++) command.options |= random.OneIn(6) ? 1 << bit : 0;
  for (const int text : {0, 1}) {
    std::string_view path =
        random.Pick({"", ".", "..", "a", "b", "own", "/tmp/a", "/tmp/b", "/tmp/own", "/locked",
                     "/home", "/home/secret", "secret", "user.a", "user.a"});
    if (random.OneIn(3)) path = text == 0 ? "/tmp/own" : "user.a";
    command.text_bytes[text] = path.copy(step.texts[text].data(), step.texts[text].size());
  }
  const ulibfs_caller caller = {random.Pick<uid_t>({0, 61001, 61002}), 61001, 1, 1};
  if (command.op == Opcode::kActFor) std::memcpy(step.data.data(), &caller, sizeof(caller));
  while (random.OneIn(3))
    reinterpret_cast<uint8_t*>(&step)[random.Below(sizeof(step))] = random.Next();
  return step;
}

// With MSSDFS_CORPUS set, each input is also saved there, for the fuzzer to start from.
TEST(Decoder, KeepsRandomCommandsFromAnothersFiles) {
  const char* corpus = std::getenv("MSSDFS_CORPUS");
  Random random;
  std::set<Opcode> succeeded;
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
  // Three need a token, three need root, and a few others are rarely right by chance.
  EXPECT_GE(succeeded.size(), static_cast<size_t>(Opcode::kCount) - 12);
  EXPECT_GT(malformed, 0);
}

}  // namespace
}  // namespace mssdfs
