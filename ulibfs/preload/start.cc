// What happens before the program starts.
#include <dlfcn.h>
#include <elf.h>
#include <link.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/mount/findings.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/patch/patcher.h"
#include "ulibfs/preload/pointers/faults.h"
#include "ulibfs/preload/process/fork.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/needed_libraries.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/variables.h"

namespace mssdfs::preload {
namespace {

[[noreturn]] void Refuse(std::string_view program, std::string_view why) {
  constexpr int kCannotRun = 126;
  Complain("cannot show the volume to ", program, ": ", why);
  _exit(kCannotRun);
}

std::string_view Keep(std::string_view text) {
  static char kept[7 * PATH_MAX];
  static size_t used = 0;
  char* const copy = kept + used;
  const size_t size = std::min<size_t>(text.size(), PATH_MAX - 1);
  std::memcpy(copy, text.data(), size);
  used += size + 1;
  return {copy, size};
}

std::string_view OwnPath() {
  dl_find_object self{};
  _dl_find_object(&settings, &self);
  return self.dlfo_link_map->l_name;
}

// Some run-time libraries find the auxiliary vector by walking past the environment's end. exec
// adds an even number of variables, so what they leave can pass for entries to be ignored.
void RemoveFrom(char** first) {
  size_t count = 0;
  while (first[count] != nullptr) count++;
  first[0] = nullptr;
  for (size_t i = 1; i < count; i += 2) first[i] = reinterpret_cast<char*>(AT_IGNORE);
}

void ReadMount(std::string_view text) {
  static std::array<gid_t, PATH_MAX / 2> groups;
  settings.mount = text;
  const auto next = [&text] {
    Skip(text, " ");
    return TakeNumber(text);
  };
  if (text.empty()) return;
  settings.mount_device = next();
  // The kernel can follow a link into a mount, but not one to a placeholder.
  if (settings.has_mount()) mssdfs_final_failure = -ENOENT;
  settings.mount_address.name = next();
  settings.mount_address.secret = next();
  size_t count = 0;
  for (long group = next(); group >= 0; group = next()) groups[count++] = group;
  settings.groups = {groups.data(), count};
}

void TakeHandover(char** environment) {
  char** added = environment;
  while (*added != nullptr && ValueOf(*added, kHandoverVariable) == nullptr) added++;
  if (*added == nullptr || !AcceptHandover(ValueOf(*added, kHandoverVariable))) return;
  settings.program = Keep(FindVariable(added, kProgramVariable));
  if (!settings.program.empty()) {
    Kernel(SYS_prctl, PR_SET_NAME, settings.program.data() + settings.program.rfind('/') + 1);
  }
  CloseLibraryCopies(FindVariable(added, kLibrariesVariable));
  RemoveFrom(added);
}

// It runs before every other constructor, the C library's too, so getenv does not work yet.
[[gnu::constructor]] void Start(int argc, char** argv, char** environment) {
  settings.volume = Keep(FindVariable(environment, kVolumeVariable));
  if (settings.volume.empty()) return;
  const std::string_view program = argc > 0 ? argv[0] : "the program";
  settings.name = Keep(program);
  settings.options = Keep(FindVariable(environment, kOptionsVariable));
  settings.prefix = Keep(FindVariable(environment, kPrefixVariable));
  if (!settings.prefix.starts_with('/') || settings.prefix.ends_with('/')) {
    Refuse(program, ShortText(kPrefixVariable, " is not the absolute path of a directory").view());
  }
  settings.prefix_name = settings.prefix.data() + settings.prefix.rfind('/') + 1;
  ReadMount(Keep(FindVariable(environment, kMountVariable)));
  settings.prefix_on_host =
      !settings.has_mount() && Kernel(SYS_access, settings.prefix.data(), F_OK) == 0;
  settings.preload = OwnPath();
  TakeHandover(environment);
  if (settings.has_mount()) {
    // The process may be in another root, or another namespace.
    if (!IsOnMount(AT_FDCWD, settings.prefix.data())) return static_cast<void>(Withdraw());
    if (!DirectorySlotOf(AT_FDCWD).on_volume() && IsOnMount(AT_FDCWD))
      ExchangeSlot(AT_FDCWD, Slot::Of(Slot::kInherited, Slot::kByPath, Slot::kReal));
  }

  for (const auto serve :
       {ServeAttributeCalls, ServeCloneCalls, ServeCopyCalls, ServeDescriptorCalls, ServeExecCalls,
        ServeIdentityCalls, ServeIoCalls, ServeLimitCalls, ServeMemoryCalls, ServeNameCalls,
        ServeOpenCalls, ServePollCalls, ServeRefusedCalls, ServeSignalCalls, ServeSleepCalls,
        ServeSocketCalls, ServeTwoPathCalls, ServeWorkingDirectoryCalls, ServeOwnDescriptorCalls}) {
    serve();
  }
  ActOn(PatchSystemCalls(), Moment::kStart);
  if (HasSteppedAside()) return;
  CatchFaults();
  WatchForks();
}

}  // namespace
}  // namespace mssdfs::preload
