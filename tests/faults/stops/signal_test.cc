// Signals that end a wait for a stopped process, and Ctrl-Z under `mssdfs run`.
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "tests/faults/stops/stepped.h"
#include "tests/support/random.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;

struct ProcessStatus {
  explicit ProcessStatus(const fs::path& folder) {
    std::string line;
    std::getline(std::ifstream(folder / "stat"), line);
    std::istringstream(line.substr(line.rfind(')') + 1)) >> state >> parent;
  }

  char state = '?';
  pid_t parent = 0;
};

fs::path FolderOf(pid_t process) { return fmt::format("/proc/{}", process); }

pid_t AwaitChildOf(pid_t parent) {
  for (;; usleep(1000)) {
    for (const auto& entry : fs::directory_iterator("/proc")) {
      const pid_t process = atoi(entry.path().filename().c_str());
      if (process != 0 && ProcessStatus(entry).parent == parent) return process;
    }
  }
}

void AwaitAllThreads(pid_t process, char state) {
  const auto differs = [state](const auto& thread) { return ProcessStatus(thread).state != state; };
  while (std::ranges::any_of(fs::directory_iterator(FolderOf(process) / "task"), differs))
    usleep(200);
}

// The `mssdfs` command, as a shell's job. It is killed at this object's end.
class Job {
 public:
  explicit Job(std::vector<const char*> words) {
    EXPECT_EQ(pipe2(output_.data(), O_CLOEXEC), 0);
    words.insert(words.begin(), MSSDFS_COMMAND);
    words.push_back(nullptr);
    child_.emplace([&] {
      setpgid(0, 0);
      for (const int number : {SIGTERM, SIGINT, SIGTSTP}) (void)signal(number, SIG_DFL);
      dup2(output_[1], STDOUT_FILENO);
      execv(words[0], const_cast<char**>(words.data()));
    });
    close(output_[1]);
  }
  ~Job() { close(output_[0]); }

  pid_t pid() const { return child_->pid(); }
  pid_t keeper() const { return AwaitChildOf(pid()); }
  pid_t command() const { return AwaitChildOf(keeper()); }
  bool AwaitOutput() const {
    char byte = 0;
    return read(output_[0], &byte, 1) == 1;
  }
  int Wait() { return child_->Wait(); }
  int End(int signal) {
    kill(pid(), signal);
    return Wait();
  }

 private:
  std::array<int, 2> output_{};
  std::optional<Child> child_;
};

class Signals : public testing::Test {
 protected:
  // Once it has stepped, it holds the lock of "/file".
  Stepped Appender() const {
    return Stepped([&](Brake& brake) {
      const Mounted own(brake.Open(images_));
      const int fd = own.Open("/file");
      own.WriteAt(fd, "a", 0);
      brake.Arm(true);
      own.WriteAt(fd, "b", 1);
      brake.Arm(false);
    });
  }

  const ImageFiles images_{kSyncAdaptive};
  const std::string path_ = images_.path();
};

TEST_F(Signals, EndTheWaitOfAProgramThatLinksTheLibrary) {
  Stepped appender = Appender();
  ASSERT_TRUE(appender.Step());
  Child waiter([&] {
    const Mounted own(path_);
    const int fd = own.Open("/file");
    on_lock_wait = [] { return kill(getpid(), SIGTERM) != 0; };
    own.WriteAt(fd, "c", 2);
  });
  EXPECT_EQ(waiter.Wait(), 128 + SIGTERM);
  EXPECT_EQ(appender.Finish(), 0);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(Signals, EndTheCommandsWait) {
  Stepped appender = Appender();
  ASSERT_TRUE(appender.Step());
  Job job({"run", path_.c_str(), "--", "sh", "-c", "echo; printf c >>/mssd/file"});
  ASSERT_TRUE(job.AwaitOutput());
  AwaitAllThreads(job.command(), 'S');
  EXPECT_EQ(job.End(SIGTERM), 128 + SIGTERM);
  EXPECT_EQ(appender.Finish(), 0);
  EXPECT_EQ(Mounted(path_).ReadFile("/file"), "ab");
}

TEST_F(Signals, ThatAreCaughtWaitUntilTheCallIsOver) {
  Stepped appender = Appender();
  ASSERT_TRUE(appender.Step());
  Job job({"run", path_.c_str(), "--", "sh", "-c",
           "trap 'exit 9' TERM; echo; printf c >>/mssd/file; while :; do :; done"});
  ASSERT_TRUE(job.AwaitOutput());
  AwaitAllThreads(job.command(), 'S');
  kill(job.command(), SIGTERM);
  EXPECT_EQ(appender.Finish(), 0);
  EXPECT_EQ(job.Wait(), 9);
  EXPECT_EQ(Mounted(path_).ReadFile("/file"), "abc");
}

TEST_F(Signals, EndRunsWaitForTheFirstMount) {
  const Device first = images_.Open();
  Must(first.neighbours->Join(kPageBytes, 0));
  Job job({"run", path_.c_str(), "--", "true"});
  AwaitAllThreads(job.keeper(), 'S');
  EXPECT_EQ(job.End(SIGTERM), 128 + SIGTERM);

  // The terminal signals the whole group.
  Job interrupted({"run", path_.c_str(), "--", "true"});
  AwaitAllThreads(interrupted.keeper(), 'S');
  killpg(interrupted.pid(), SIGINT);
  EXPECT_EQ(interrupted.Wait(), 128 + SIGINT);
}

TEST_F(Signals, EndEachWaitForAStoppedService) {
  const std::string socket = path_ + "/socket";
  const Job service({"serve", path_.c_str(), "--socket", socket.c_str()});
  ulibfs_volume* probe = nullptr;
  while ((probe = ulibfs_mount(socket.c_str(), nullptr)) == nullptr) usleep(1000);
  Must(ulibfs_unmount(probe));
  const auto stop_service = [&] {
    kill(service.pid(), SIGSTOP);
    AwaitAllThreads(service.pid(), 'T');
  };
  Job calling({"run", socket.c_str(), "--", "sh", "-c", "cd /mssd; echo; while :; do :>f; done"});
  ASSERT_TRUE(calling.AwaitOutput());
  const pid_t command = calling.command();
  stop_service();
  AwaitAllThreads(command, 'S');
  // The one signal must end the wait of `run` to unmount, too.
  EXPECT_EQ(calling.End(SIGTERM), 128 + SIGTERM);

  Job mounting({"run", socket.c_str(), "--", "true"});
  AwaitAllThreads(mounting.keeper(), 'S');
  EXPECT_EQ(mounting.End(SIGTERM), 128 + SIGTERM);
}

TEST_F(Signals, CtrlZStopsAProgramThatHoldsNoLock) {
  Random random;
  Job job({"run", path_.c_str(), "--", MSSDFS_CHURN});
  ASSERT_TRUE(job.AwaitOutput());
  const pid_t command = job.command();
  const Mounted other(images_.Open());
  const auto& workers = EngineInternals(other).shared.write_back.workers;
  const auto resume = [&] { killpg(job.pid(), SIGCONT); };
  const auto use_its_files = [&] {
    for (const char* path : {"/small", "/medium", "/large"}) other.WriteFile(path, "other");
    other.MeasureSpace();
  };
  for (int stop = 0; stop < Scaled(20) && !HasFailure(); stop++) {
    usleep(random.Between(1000, 5000));
    // Some stops are aimed at the write-back's own thread.
    while (stop % 4 == 0 && !workers[0].lock.Busy()) usleep(100);
    killpg(job.pid(), SIGTSTP);
    int status = 0;
    ASSERT_EQ(waitpid(job.pid(), &status, WUNTRACED), job.pid());
    ASSERT_TRUE(WIFSTOPPED(status) && WSTOPSIG(status) == SIGTSTP) << status;
    AwaitAllThreads(command, 'T');
    // The keeper is not stopped, and may be writing back. A stopped holder would never let go.
    for (const auto& worker : workers) {
      for (int waited = 0; waited < 3000 && worker.lock.Busy(); waited++) usleep(1000);
      EXPECT_FALSE(worker.lock.Busy());
    }
    EXPECT_FALSE(Waits(use_its_files, resume));
    resume();
  }
  EXPECT_EQ(job.End(SIGTERM), 128 + SIGTERM);
}

}  // namespace
}  // namespace mssdfs
