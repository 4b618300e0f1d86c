#include "tools/mount/watch/watch_search.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <charconv>
#include <fstream>
#include <memory>
#include <thread>

#include "ulibfs/base/function_ref.h"

namespace mssdfs::fuse {
namespace {

void ForEachNumberedEntry(const std::string& path,
                          FunctionRef<void(int directory, const char* name, int number)> visit) {
  const std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(path.c_str()), closedir);
  if (directory == nullptr) return;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this stream.
  while (const dirent* entry = readdir(directory.get())) {
    const std::string_view name = entry->d_name;
    if (int number = 0; std::from_chars(name.begin(), name.end(), number).ec == std::errc())
      visit(dirfd(directory.get()), entry->d_name, number);
  }
}

// Returns 0 if the line has no such field.
uint64_t HexField(std::string_view line, std::string_view label) {
  uint64_t value = 0;
  if (const size_t at = line.find(label); at != std::string_view::npos)
    std::from_chars(line.begin() + at + label.size(), line.end(), value, 16);
  return value;
}

bool IsNotifier(int directory, const char* name) {
  std::array<char, 32> text{};
  if (readlinkat(directory, name, text.data(), text.size() - 1) < 0) return false;
  const std::string_view target = text.data();
  return target == "anon_inode:inotify" || target == "anon_inode:[fanotify]";
}

}  // namespace

CallProbe::Call CallProbe::CallOf(pid_t thread) {
  constexpr int kYields = 20;
  constexpr int kNaps = 2000;
  Slot& slot = slots_[thread % slots_.size()];
  const std::lock_guard lock(slot.mutex);
  std::array<char, 16> text{};
  const auto read_text = [&] { return pread(slot.file.get(), text.data(), text.size(), 0) > 0; };
  for (int tries = 0; tries < kYields + kNaps; tries++) {
    // The file may be that of an earlier thread with the same id.
    if (slot.thread != thread || !read_text()) {
      slot.thread = thread;
      slot.file =
          UniqueFd(open(fmt::format("/proc/{}/syscall", thread).c_str(), O_RDONLY | O_CLOEXEC));
      if (!read_text()) break;
    }
    if (int call = 0; std::from_chars(text.begin(), text.end(), call).ec == std::errc()) {
      return call == SYS_inotify_add_watch || call == SYS_fanotify_mark ? Call::kAddsWatch
                                                                        : Call::kOther;
    }
    // The file says "running" until the thread has gone to sleep for its answer.
    tries < kYields ? void(sched_yield())
                    : std::this_thread::sleep_for(std::chrono::microseconds(20));
  }
  return Call::kUnknown;
}

FoundWatches FindWatches(dev_t device, const std::set<pid_t>& processes) {
  const uint64_t kernels_device = uint64_t{major(device)} << 20 | minor(device);
  FoundWatches found;
  if (device == 0) return found;
  for (const pid_t process : processes) {
    const auto inspect = [&](int directory, const char* name, int fd) {
      if (!IsNotifier(directory, name)) return;
      std::ifstream watches(fmt::format("/proc/{}/fdinfo/{}", process, fd));
      for (std::string line; std::getline(watches, line);) {
        const auto inode = static_cast<uint32_t>(HexField(line, " ino:"));
        if (inode == 0 || HexField(line, " sdev:") != kernels_device) continue;
        found.inodes.insert(InodeNumber{inode});
        found.processes.insert(process);
      }
    };
    ForEachNumberedEntry(fmt::format("/proc/{}/fd", process), inspect);
  }
  return found;
}

std::set<pid_t> AllProcesses() {
  std::set<pid_t> processes;
  ForEachNumberedEntry("/proc", [&](int /*directory*/, const char* /*name*/, int process) {
    processes.insert(process);
  });
  return processes;
}

}  // namespace mssdfs::fuse
