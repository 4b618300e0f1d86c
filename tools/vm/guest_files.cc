#include "tools/vm/guest_files.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <set>

#include "emu/guest/channel.h"
#include "emu/guest/kernels.h"
#include "tools/common/failure.h"

namespace mssdfs {
namespace {

// Appends a member in cpio's "newc" format, whose fields are eight hexadecimal digits each.
void AddMember(std::string& archive, const std::string& name, mode_t mode, std::string_view data) {
  const auto pad = [&archive] { archive.resize((archive.size() + 3) / 4 * 4); };
  const size_t fields[] = {/*inode*/ 0, mode,        /*user*/ 0,      /*group*/ 0,
                           /*links*/ 1,
                           /*time*/ 0,  data.size(), /*devices*/ 0,   0,
                           0,           0,           name.size() + 1, /*checksum*/ 0};
  archive += "070701";
  for (const size_t field : fields) archive += fmt::format("{:08x}", field);
  archive.append(name).push_back('\0');
  pad();
  archive += data;
  pad();
}

std::string JoinList(const std::vector<std::string>& words) {
  std::string list;
  for (const std::string& word : words) list.append(word).push_back('\0');
  return list;
}

// Runs prepare.sh, which prints the kernel's folder, and explains its own failures.
std::string PrepareKernel(std::string script, std::string series) {
  const HostFd output = HostFd::InMemory("kernel-folder");
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  char* const words[] = {script.data(), series.data(), nullptr};
  pid_t child = 0;
  const int error = posix_spawn(&child, words[0], &actions, nullptr, words, environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw Failure(fmt::format("cannot run {}: {}", script, ErrnoText(error)));
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child || status != 0) {
    throw Failure("cannot build the guest for Linux " + series);
  }
  const std::string line = output.ReadAll();
  return line.substr(0, line.rfind('\n'));
}

}  // namespace

GuestFiles FindGuestFiles(const std::string& series) {
  const SupportFiles support = SupportFiles::Find();
  support.Require("guest/bin/mssdfs-agent");
  support.Require("guest/bin/mssdfs-driver");
  if (support.installed) {
    return {support, PrepareKernel(support.Require("guest/source/emu/guest/prepare.sh"), series)};
  }
  const std::string kernel = fmt::format("{}/guest/{}", support.folder, series);
  if (!DebianHasKernel(series) && !std::filesystem::exists(kernel)) {
    throw Failure(fmt::format("this release of Debian has no Linux {}; use --kernel {}", series,
                              kGuestKernels[0]));
  }
  for (const char* name : {"vmlinux", "initramfs", "mssd.ko"}) {
    support.Require(fmt::format("guest/{}/{}", series, name));
  }
  return {support, kernel};
}

std::vector<std::string> GuestEnvironment(const GuestFiles& files, const std::string& accelerator) {
  const std::set<std::string_view> dropped = {"PATH", "MSSDFS_GUEST", "TMPDIR", "XDG_RUNTIME_DIR"};
  const char* path = getenv("PATH");
  std::vector<std::string> environment = {
      fmt::format("PATH={0}/bin:{0}/guest/bin:{1}:/usr/sbin:/sbin", files.support.folder,
                  path != nullptr && *path != '\0' ? path : "/usr/bin:/bin"),
      "MSSDFS_GUEST=" + accelerator};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (!dropped.contains(text.substr(0, text.find('=')))) environment.emplace_back(text);
  }
  return environment;
}

HostFd MakeInitramfs(const GuestFiles& files, const Job& job) {
  const std::string path = files.kernel + "/initramfs";
  std::string archive = HostFd(open(path.c_str(), O_RDONLY | O_CLOEXEC), path).ReadAll();
  const auto add = [&archive](const std::string& name, std::string_view data) {
    AddMember(archive, "job/" + name, S_IFREG | 0600, data);
  };
  AddMember(archive, "job", S_IFDIR | 0700, "");
  add(job::kDirectory, std::filesystem::current_path().string());
  add(job::kPrefix, files.support.prefix);
  add(job::kSupport, files.support.folder);
  add(job::kKernel, files.kernel);
  add(job::kArguments, JoinList(job.arguments));
  add(job::kEnvironment, JoinList(job.environment));
  add(job::kTerminal, job.terminal ? std::string_view(reinterpret_cast<const char*>(&*job.terminal),
                                                      sizeof(*job.terminal))
                                   : "");
  AddMember(archive, "TRAILER!!!", 0, "");

  HostFd initramfs = HostFd::InMemory("mssdfs-initramfs");
  if (!WriteAll(initramfs.get(), archive)) {
    throw Failure("cannot write the guest's initramfs: " + ErrnoText());
  }
  return initramfs;
}

}  // namespace mssdfs
