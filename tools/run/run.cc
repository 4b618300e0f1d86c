#include <dlfcn.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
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
  bool no_mount = false;
  bool read_only = false;
  std::vector<std::string> command;
};

std::string CheckedPrefix(const std::string& given) {
  if (given.empty()) throw UsageError("--at takes the path of a directory, not ''");
  fs::path named = fs::absolute(given);
  if (!named.has_filename()) named = named.parent_path();
  // Another `run` may make or remove the directory at any time, so no two looks need agree.
  std::error_code error;
  fs::path prefix = fs::canonical(named, error);
  if (error == std::errc::no_such_file_or_directory || error == std::errc::not_a_directory)
    prefix =
        (fs::weakly_canonical(named.parent_path(), error) / named.filename()).lexically_normal();
  if (error) throw Failure(fmt::format("--at {}: {}", given, error.message()));
  if (!prefix.has_filename()) prefix = prefix.parent_path();
  if (prefix == "/") throw UsageError("--at cannot be /: the volume would hide every program");
  if (!fs::is_directory(prefix.parent_path())) {
    throw Failure(fmt::format("--at {}: {} is not a directory; make it first", given,
                              prefix.parent_path().string()));
  }
  if (const fs::file_status status = fs::status(prefix);
      fs::exists(status) && !fs::is_directory(status)) {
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

// What must be known from before the command's process enters its namespaces.
struct Surroundings {
  std::string volume;
  std::string prefix;
  std::string library;
  std::string directory;
  std::vector<gid_t> groups;
};

std::vector<gid_t> OwnGroups() {
  std::vector<gid_t> groups(std::max(getgroups(0, nullptr), 0));
  groups.resize(std::max(getgroups(static_cast<int>(groups.size()), groups.data()), 0));
  return groups;
}

std::string MountText(const fuse::PrivateMount::Made& mount, const std::vector<gid_t>& groups) {
  std::string text =
      fmt::format("{} {} {}", mount.device, mount.address.name, mount.address.secret);
  for (const gid_t group : groups) {
    if (mount.confined) text += fmt::format(" {}", group);
  }
  return text;
}

const char* OptionsOf(const RunArguments& arguments) { return arguments.read_only ? "ro" : "rw"; }

int Start(const RunArguments& arguments, const Surroundings& around,
          const std::optional<fuse::PrivateMount::Made>& mount) {
  const char* others = getenv("LD_PRELOAD");
  setenv("LD_PRELOAD",
         (others != nullptr ? others + (":" + around.library) : around.library).c_str(), 1);
  setenv(preload::kVolumeVariable, around.volume.c_str(), 1);
  setenv(preload::kOptionsVariable, OptionsOf(arguments), 1);
  setenv(preload::kPrefixVariable, around.prefix.c_str(), 1);
  if (mount) {
    setenv(preload::kMountVariable, MountText(*mount, around.groups).c_str(), 1);
  } else {
    unsetenv(preload::kMountVariable);
    // The preload takes over this process first, so that the command may be on the volume.
    if (dlopen(around.library.c_str(), RTLD_NOW) == nullptr) throw Failure(dlerror());
  }

  const bool hidden = (around.directory + "/").starts_with(around.prefix + "/");
  // The prefix's parent may have been covered, and all below it.
  if ((hidden || (mount && mount->covered_parent)) && chdir(around.directory.c_str()) != 0 &&
      hidden) {
    throw Failure(
        fmt::format("the volume hides the working directory {}; leave it", around.directory));
  }
  const std::string& name = arguments.command.front();
  if (!mount) CheckPreloadReaches(name);
  if (mount && mount->confined) CheckRunsConfined(name);
  std::vector<char*> words;
  for (const std::string& word : arguments.command) words.push_back(const_cast<char*>(word.data()));
  words.push_back(nullptr);
  execvp(name.c_str(), words.data());
  const int error = errno;
  fmt::print(stderr, "mssdfs run: cannot run {}: {}\n", name, ErrnoText(error));
  return error == ENOENT ? kExitNotFound : kExitCannotRun;
}

bool HidesVolume(const Surroundings& around) {
  return std::ranges::any_of(std::array{"", "/memory", "/block"}, [&](const char* part) {
    std::error_code missing;
    return (fs::weakly_canonical(around.volume + part, missing).string() + "/")
        .starts_with(around.prefix + "/");
  });
}

int Run(const RunArguments& arguments) {
  if (arguments.command.empty()) throw UsageError("give a command after --");
  std::error_code no_directory;
  const Surroundings around{fs::absolute(arguments.volume),
                            CheckedPrefix(arguments.prefix.value_or("/mssd")), FindPreload(),
                            fs::current_path(no_directory), OwnGroups()};
  const bool hides_volume = !arguments.no_mount && HidesVolume(around);
  if (hides_volume) {
    fmt::print(stderr,
               "mssdfs run: there is no mount at {}, since it would hide the volume: only the "
               "preload serves it\n",
               around.prefix);
  }
  return Supervise({.volume = arguments.volume,
                    .options = OptionsOf(arguments),
                    .mount_at = arguments.no_mount || hides_volume ? "" : around.prefix},
                   [&](const auto& mount) { return Start(arguments, around, mount); });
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
  run.Flag("--no-mount", "Use the preload alone, with no FUSE mount and no namespaces",
           &arguments->no_mount);
  run.Flag("--read-only", "Refuse the program's changes to the volume", &arguments->read_only);
  run.Trailing("COMMAND", "The program and its arguments", &arguments->command);
}

}  // namespace mssdfs
