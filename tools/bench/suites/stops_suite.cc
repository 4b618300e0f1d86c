// How often other commands go on while SIGSTOP holds a busy process, wherever it happens to be.
#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <chrono>
#include <csignal>
#include <fstream>
#include <random>
#include <thread>

#include "tools/bench/fixtures/program.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/scratch_volume.h"

namespace mssdfs::bench {
namespace {

// It prints its process id once it has mounted the volume.
constexpr char kBusyLoop[] = R"(
  chdir "/mssd/busy" or die "$!\n";
  syswrite STDOUT, "$$\n";
  while (1) {
    open my $file, ">", "file" or die "$!\n";
    syswrite $file, "x" x 4096;
    close $file;
    unlink "file";
  })";

// A command under `mssdfs run`. It ends with this object or this process, even if it is stopped.
class RunningCommand {
 public:
  RunningCommand(const std::string& volume, const Words& command, int output) {
    Words words = UnderRun(volume);
    words.insert(words.end(), command.begin(), command.end());
    std::vector<char*> arguments;
    for (std::string& word : words) arguments.push_back(word.data());
    arguments.push_back(nullptr);
    pid_ = fork();
    if (pid_ < 0) throw Failure("cannot start a process: " + ErrnoText());
    if (pid_ != 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(output, STDOUT_FILENO);
    execv(arguments[0], arguments.data());
    _exit(kExitFailure);
  }
  RunningCommand(const RunningCommand&) = delete;
  ~RunningCommand() {
    if (pid_ == 0) return;
    kill(pid_, SIGKILL);
    TEMP_FAILURE_RETRY(waitpid(pid_, nullptr, 0));
  }

  bool EndsWithin(std::chrono::milliseconds limit) const {
    const UniqueFd process(static_cast<int>(syscall(SYS_pidfd_open, pid_, 0)));
    if (!process.valid()) throw Failure("cannot watch a process: " + ErrnoText());
    pollfd ended{process.get(), POLLIN, 0};
    return TEMP_FAILURE_RETRY(poll(&ended, 1, static_cast<int>(limit.count()))) == 1;
  }
  // Returns whether it succeeded.
  bool Wait() {
    int status = 0;
    return TEMP_FAILURE_RETRY(waitpid(pid_, &status, 0)) == std::exchange(pid_, 0) && status == 0;
  }

 private:
  pid_t pid_;
};

class BusyLoop {
 public:
  explicit BusyLoop(const std::string& volume) {
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) throw Failure("cannot make a pipe: " + ErrnoText());
    const UniqueFd reading(ends[0]);
    run_.emplace(volume, Words{"perl", "-e", kBusyLoop}, UniqueFd(ends[1]).get());
    std::array<char, 16> line{};
    if (TEMP_FAILURE_RETRY(read(reading.get(), line.data(), line.size() - 1)) <= 0)
      throw Failure("the loop that was to be stopped failed");
    pid_ = std::stoi(line.data());
  }

  void Stop() const {
    kill(pid_, SIGSTOP);
    for (std::string status; status.find(") T ") == std::string::npos; std::this_thread::yield()) {
      if (!std::getline(std::ifstream(fmt::format("/proc/{}/stat", pid_)), status))
        throw Failure("the loop that was to be stopped has ended");
    }
  }
  void Continue() const { kill(pid_, SIGCONT); }
  void End() {
    kill(pid_, SIGKILL);
    run_->Wait();
  }

 private:
  std::optional<RunningCommand> run_;
  pid_t pid_ = 0;
};

// The time is the mean of the commands that went on.
void TryAtStops(const std::string& volume, const Words& command, int stops,
                benchmark::State& state) {
  constexpr std::chrono::seconds kLimit(2);
  const UniqueFd nowhere(open("/dev/null", O_WRONLY | O_CLOEXEC));
  std::minstd_rand random(stops);
  BusyLoop loop(volume);
  int went_on = 0;
  std::chrono::duration<double> taken{};
  for (int stop = 0; stop < stops; stop++) {
    std::this_thread::sleep_for(std::chrono::microseconds(1000 + random() % 4000));
    loop.Stop();
    const auto start = std::chrono::steady_clock::now();
    RunningCommand other(volume, command, nowhere.get());
    if (other.EndsWithin(kLimit)) {
      went_on++;
      taken += std::chrono::steady_clock::now() - start;
    }
    loop.Continue();
    if (!other.Wait()) throw Failure(command.front() + " failed beside a stopped process");
  }
  loop.End();
  state.SetIterationTime((went_on != 0 ? taken / went_on : kLimit).count());
  state.counters["went_on_percent"] = 100.0 * went_on / stops;
}

}  // namespace

std::vector<Case> PrepareStops(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  if (!IsInstalled("perl")) {
    fmt::print(stderr, "mssdfs bench: skipped stops, since perl is not installed\n");
    return {};
  }
  constexpr uint64_t kZoneBytes = 64 << 20;
  const auto volume = std::make_shared<ScratchVolume>(kZoneBytes, kZoneBytes);
  Words filling = UnderRun(volume->path());
  filling.insert(filling.end(),
                 {"sh", "-ec", "cd /mssd; mkdir busy other; : >busy/kept; : >other/kept"});
  OutputOf(filling);
  const std::string durability = InfoOf(MountVolume(volume->path(), "")).durability;
  const int stops = settings.quick ? 3 : 100;

  std::vector<Case> cases;
  const auto add = [&](const std::string& workload, const Words& command) {
    const auto run = [volume, command, stops](benchmark::State& state) {
      for ([[maybe_unused]] auto _ : state) TryAtStops(volume->path(), command, stops, state);
    };
    cases.push_back(
        {.name = {workload, "run"}, .run = run, .durability = durability, .once = true});
  };
  add("list-other", {"ls", "/mssd/other"});
  add("list-same", {"ls", "/mssd/busy"});
  add("write-other", {"sh", "-ec", "echo written >/mssd/other/new; rm /mssd/other/new"});
  return cases;
}

}  // namespace mssdfs::bench
