// guest_loops start|resume|finish
//
// Prints "found LOOP STEP" for what each loop left on /dev/mssd0. Unless it is to finish, it then
// runs them all for ever, and prints "made LOOP STEP" after each step.
#include <atomic>
#include <thread>

#include "tests/faults/guest/loop.h"

namespace mssdfs {
namespace {

constexpr char kDevice[] = "/dev/mssd0";

struct NamedLoop {
  const char* name;
  std::unique_ptr<Loop> loop;
  uint64_t enough;  // steps, after which a kill is welcome
  uint64_t found = 0;
};

void Say(const std::string& line) {
  Require(write(STDOUT_FILENO, line.data(), line.size()) == std::ssize(line), "cannot print");
}

void Run(std::string_view stage) {
  const Mounted volume(kDevice);
  NamedLoop loops[] = {{"file", MakeFileLoop(volume), 10},
                       {"pswap", MakePswapLoop(kDevice, stage == "start"), 10},
                       {"leveldb", MakeLevelDbLoop(volume), 1200}};
  for (NamedLoop& each : loops) {
    each.found = each.loop->Inspect();
    Say(fmt::format("found {} {}\n", each.name, each.found));
    if (stage == "finish") each.loop->Finish();
  }
  if (stage == "finish") return;
  std::atomic<size_t> warming_up = std::size(loops);
  std::vector<std::jthread> threads;
  for (const NamedLoop& each : loops) {
    threads.emplace_back([&] {
      for (uint64_t step = each.found + 1;; step++) {
        each.loop->Step(step);
        Say(fmt::format("made {} {}\n", each.name, step));
        if (step == each.found + each.enough && --warming_up == 0) Say("busy\n");
        // Or the quickest loop would fill the volume while the others warm up.
        if (step > each.found + 20 * each.enough && warming_up > 0) usleep(1000);
      }
    });
  }
}

}  // namespace
}  // namespace mssdfs

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  try {
    mssdfs::Run(argv[1]);
  } catch (const std::exception& error) {
    fmt::print(stderr, "guest_loops: {}\n", error.what());
    return 1;
  }
  return 0;
}
