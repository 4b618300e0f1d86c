#include "tools/devices/module.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <libkmod.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <memory>

#include "tools/common/busy_volume.h"
#include "tools/common/failure.h"
#include "tools/devices/sysfs.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::devices {
namespace {

constexpr char kName[] = "mssd";
constexpr char kGuestsModule[] = "/run/mssdfs/boot/mssd.ko";

// The module that a name or a file stands for.
class Module {
 public:
  enum Lookup { kByName, kByPath };

  Module(const std::string& which, Lookup lookup) {
    if (context_ == nullptr) throw Failure("cannot read the list of kernel modules");
    kmod_set_log_priority(context_.get(), 0);
    kmod_module* module = nullptr;
    const auto find = lookup == kByName ? kmod_module_new_from_name : kmod_module_new_from_path;
    if (const int result = find(context_.get(), which.c_str(), &module); result < 0) {
      throw Failure(fmt::format("{}: {}", which, ErrnoText(-result)));
    }
    module_.reset(module);
  }

  kmod_module* get() const { return module_.get(); }

 private:
  std::unique_ptr<kmod_ctx, decltype(&kmod_unref)> context_{kmod_new(nullptr, nullptr), kmod_unref};
  std::unique_ptr<kmod_module, decltype(&kmod_module_unref)> module_{nullptr, kmod_module_unref};
};

// What the module logs from now on.
class ModuleLog {
 public:
  ModuleLog() { lseek(log_.get(), 0, SEEK_END); }

  std::string LastLine() const {
    const std::string mark = fmt::format(";{}: ", kName);
    std::string last;
    char buffer[8192];
    for (ssize_t bytes = 0; (bytes = read(log_.get(), buffer, sizeof(buffer))) > 0;) {
      std::string_view record(buffer, bytes);
      record = record.substr(0, record.find('\n'));
      if (const size_t at = record.find(mark); at != record.npos) {
        last = record.substr(at + mark.size());
      }
    }
    return last;
  }

 private:
  const UniqueFd log_{open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC)};
};

std::string ExplainLoadError(int error, const ModuleLog& log) {
  if (error == EPERM) return "it takes root, and a kernel that is not locked down";
  if (error == ENOEXEC) return "it was built for another kernel, or is no module";
  if (error == EKEYREJECTED || error == ENOKEY) {
    return "Secure Boot does not trust its signature; enrol DKMS's key with mokutil";
  }
  const std::string logged = log.LastLine();
  return logged.empty() ? ErrnoText(error) : logged;
}

// udev records a device in its database after it has set the node's owner and mode.
void AwaitUdev() {
  if (access("/run/udev/control", F_OK) != 0) return;
  constexpr int kAttempts = 1000;
  int attempts = 0;
  for (const std::string& record : {"c" + ReadAttribute("/sys/class/misc/mssd0/dev"),
                                    "b" + ReadAttribute("/sys/class/block/mssd0n1/dev")}) {
    while (access(("/run/udev/data/" + record).c_str(), F_OK) != 0 && ++attempts < kAttempts) {
      usleep(10'000);
    }
  }
}

}  // namespace

std::optional<Pair> AttachedPair() {
  Pair pair{ReadAttribute("/sys/module/mssd/parameters/memory"),
            ReadAttribute("/sys/module/mssd/parameters/block")};
  if (pair.memory.empty()) return std::nullopt;
  return pair;
}

std::optional<std::string> FindModule() {
  const Module installed(kName, Module::kByName);
  if (const char* file = kmod_module_get_path(installed.get())) return file;
  if (access(kGuestsModule, F_OK) == 0) return kGuestsModule;
  return std::nullopt;
}

// It needs no other module that the two devices have not brought in already.
void LoadModule(const std::string& file, const Pair& pair) {
  const Module module(file, Module::kByPath);
  const ModuleLog log;
  const std::string options = fmt::format(R"(memory="{}" block="{}")", pair.memory, pair.block);
  if (const int result = kmod_module_insert_module(module.get(), 0, options.c_str()); result < 0) {
    throw Failure(fmt::format("cannot load {}: {}", file, ExplainLoadError(-result, log)));
  }
  AwaitUdev();
}

void UnloadModule() {
  const int result = RepeatWhileBusy([] {
    const auto deleted = static_cast<int>(syscall(SYS_delete_module, kName, O_NONBLOCK));
    if (deleted != 0 && errno == EWOULDBLOCK) errno = EBUSY;
    return deleted;
  });
  if (result == 0) return;
  if (errno == EBUSY) {
    throw Failure(fmt::format(
        "{0} is in use: end the programs, mounts and services that have it; `fuser -v {0} {1}` "
        "lists them",
        kMemoryNode, kBlockNode));
  }
  throw Failure("cannot unload the module: " + (errno == EPERM ? "it takes root" : ErrnoText()));
}

}  // namespace mssdfs::devices
