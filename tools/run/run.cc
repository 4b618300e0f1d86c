#include <dlfcn.h>
#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <memory>

#include "tools/common/failure.h"
#include "tools/common/support_files.h"
#include "tools/run/reach.h"
#include "tools/run/supervisor.h"
#include "tools/subcommands.h"
#include "ulibfs/preload/variables.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;

constexpr int kExitCannotRun = 126;
constexpr int kExitNotFound = 127;

struct RunArguments {
  std::string volume;
  std::optional<std::string> prefix;
  std::vector<std::string> command;
};

std::string CheckedPrefix(const std::string& given) {
  if (given.empty()) throw UsageError("--at takes the path of a directory, not ''");
  std::error_code error;
  fs::path prefix = fs::weakly_canonical(fs::absolute(given), error);
  if (error) throw Failure(fmt::format("--at {}: {}", given, error.message()));
  if (!prefix.has_filename()) prefix = prefix.parent_path();
  if (prefix == "/") throw UsageError("--at cannot be /: the volume would hide every program");
  if (!fs::is_directory(prefix.parent_path())) {
    throw Failure(fmt::format("--at {}: {} is not a directory; make it first", given,
                              prefix.parent_path().string()));
  }
  if (fs::exists(prefix) && !fs::is_directory(prefix)) {
    throw Failure(fmt::format("--at {}: not a directory; give one, or a new name", given));
  }
  return prefix;
}

std::string FindPreload() {
  std::string path = SupportFiles::Find().Require("lib/libulibfs-preload.so");
  if (path.find_first_of(": ") != std::string::npos) {
    throw Failure(path + ": LD_PRELOAD cannot name a path with a space or a colon; move mssdfs");
  }
  return path;
}

// The preload takes over this process first, so that the command may be on the volume.
int Start(const RunArguments& arguments, const std::string& prefix, const std::string& library) {
  const char* others = getenv("LD_PRELOAD");
  setenv("LD_PRELOAD", (others != nullptr ? others + (":" + library) : library).c_str(), 1);
  setenv(preload::kVolumeVariable, fs::absolute(arguments.volume).c_str(), 1);
  setenv(preload::kPrefixVariable, prefix.c_str(), 1);
  if (dlopen(library.c_str(), RTLD_NOW) == nullptr) throw Failure(dlerror());

  std::error_code ignored;
  const std::string directory = fs::current_path(ignored);
  if ((directory + "/").starts_with(prefix + "/") && chdir(directory.c_str()) != 0) {
    throw Failure(fmt::format("the volume hides the working directory {}; leave it", directory));
  }
  const std::string& name = arguments.command.front();
  CheckPreloadReaches(name);
  std::vector<char*> words;
  for (const std::string& word : arguments.command) words.push_back(const_cast<char*>(word.data()));
  words.push_back(nullptr);
  execvp(name.c_str(), words.data());
  const int error = errno;
  fmt::print(stderr, "mssdfs run: cannot run {}: {}\n", name, ErrnoText(error));
  return error == ENOENT ? kExitNotFound : kExitCannotRun;
}

int Run(const RunArguments& arguments) {
  if (arguments.command.empty()) throw UsageError("give a command after --");
  const std::string prefix = CheckedPrefix(arguments.prefix.value_or("/mssd"));
  const std::string library = FindPreload();
  return Supervise(arguments.volume, [&] { return Start(arguments, prefix, library); });
}

}  // namespace

void RegisterRun(Command& mssdfs) {
  const auto arguments = std::make_shared<RunArguments>();
  Command run = mssdfs.Subcommand("run", "Run an unmodified program, which sees the volume",
                                  "mssdfs run vol -- sqlite3 /mssd/shop.db",
                                  [arguments] { return Run(*arguments); });
  run.Required("VOL", "A directory that mkfs made, /dev/mssd0, or a service's socket",
               &arguments->volume);
  run.Optional("--at", "PREFIX", "Where the volume appears; by default /mssd", &arguments->prefix);
  run.Trailing("COMMAND", "The program and its arguments", &arguments->command);
}

}  // namespace mssdfs
