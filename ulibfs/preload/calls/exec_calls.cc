// exec: running programs from the volume, and taking the preload and its state along.
#include <unistd.h>

#include "ulibfs/preload/descriptors.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/needed_libraries.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/variables.h"

namespace mssdfs::preload {
namespace {

constexpr int kMaxScriptDepth = 5;

struct Request {
  int dirfd;
  const char* path;
  const char* const* arguments;
  const char* const* environment;
  int flags;
};

size_t Count(const char* const* list) {
  size_t count = 0;
  while (list != nullptr && list[count] != nullptr) count++;
  return count;
}

// What exec adds to the environment. It starts as zeros.
struct Additions {
  VariableText handover;
  VariableText libraries;  // or, where none need be copied, the mount
  VariableText preload;
  Text<2 * PATH_MAX> volume;
  Text<2 * PATH_MAX> options;
  Text<2 * PATH_MAX> prefix;
  Text<2 * PATH_MAX> program;
  Text<2 * PATH_MAX> audit;
};

long StartWith(const Request& request, const Additions& added, bool audited) {
  constexpr size_t kMostAdded = 8;
  const size_t count = Count(request.environment);
  const Scratch<const char*> environment(count + kMostAdded + 1);
  if (!environment.ok()) return -ENOMEM;
  // A program with no preload may have passed on an earlier handover.
  const char** end = std::remove_copy_if(
      request.environment, request.environment + count, environment.get(),
      [](const char* entry) { return ValueOf(entry, kHandoverVariable) != nullptr; });
  for (const char* entry :
       {added.handover.c_str(), added.volume.c_str(), added.options.c_str(), added.prefix.c_str(),
        added.preload.c_str(), added.program.c_str(), added.libraries.c_str()}) {
    *end++ = entry;
  }
  // start.cc needs an even number.
  *end++ = audited ? added.audit.c_str() : added.options.c_str();
  SaveMappings();
  if (request.dirfd == AT_FDCWD && request.flags == 0) {
    return Kernel(SYS_execve, request.path, request.arguments, environment.get());
  }
  return Kernel(SYS_execveat, request.dirfd, request.path, request.arguments, environment.get(),
                request.flags);
}

// Has the kernel run `request`, which means `program` or a copy of it.
long Start(const Request& request, const ProgramFile& program, std::string_view shown_path,
           Handover::Heir heir = Handover::Heir::kReached) {
  const Scratch<Additions> added;
  if (!added.ok()) return -ENOMEM;
  added->volume.Append(kVolumeVariable, "=", settings.volume);
  added->options.Append(kOptionsVariable, "=", settings.options);
  added->prefix.Append(kPrefixVariable, "=", settings.prefix);
  added->program.Append(kProgramVariable, "=", shown_path);
  added->audit.Append("LD_AUDIT=", settings.SiblingPath("libulibfs-audit.so").view());
  const std::string_view preloads = FindVariable(request.environment, "LD_PRELOAD");
  added->preload.Append("LD_PRELOAD=", preloads);
  if (preloads.find(settings.preload) == preloads.npos)
    added->preload.Append(":", settings.preload);

  std::string_view copies;
  if (settings.has_mount()) {
    added->libraries.Append(kMountVariable, "=", settings.mount);
  } else {
    added->libraries.Append(kLibrariesVariable, "=");
    const size_t name_bytes = added->libraries.size();
    CopyNeededLibraries(program, request.environment, added->libraries);
    copies = added->libraries.c_str() + name_bytes;
  }

  Handover handover;
  added->handover.Append(kHandoverVariable, "=");
  long result = handover.Prepare(added->handover, heir);
  if (added->handover.overflowed() || added->libraries.overflowed()) result = -E2BIG;
  if (result == 0) result = StartWith(request, *added.get(), /*audited=*/!copies.empty());
  CloseLibraryCopies(copies);
  return result;
}

long StartCopy(const Request& request, const ProgramFile& program) {
  PathText path;
  if (program.FindPath(path) != 0) path.Assign(settings.prefix, "/ (deleted)");
  const int copy =
      static_cast<int>(OR_FAIL(program.Copy(path.c_str() + path.view().rfind('/') + 1)));
  const long result = Start({copy, "", request.arguments, request.environment, AT_EMPTY_PATH},
                            program, path.view());
  Kernel(SYS_close, copy);
  return result;
}

// The first line of a script, read as the kernel reads it.
struct Interpreter {
  static constexpr size_t kLineBytes = 256;

  bool Read(const ProgramFile& file) {
    std::array<char, kLineBytes + 1> start{};
    file.Read(start.data(), kLineBytes, 0);
    std::string_view text = start.data();
    if (!TakePrefix(text, "#!")) return false;
    std::string_view line = TakeUntil(text, "\n");
    line.remove_suffix(line.size() - (line.find_last_not_of(" \t") + 1));
    Skip(line, " \t");
    path.Append(TakeUntil(line, " \t"));
    Skip(line, " \t");
    option.Append(line);
    return true;
  }

  Text<kLineBytes> path;
  Text<kLineBytes> option;
};

long Execute(const Request& request, int depth);

long Interpret(const Request& script, const Interpreter& interpreter, int depth) {
  if (interpreter.path.size() == 0) return -ENOEXEC;
  if (depth == kMaxScriptDepth) return -ELOOP;
  PathText name;
  if (script.dirfd != AT_FDCWD && *script.path != '/') {
    if (Kernel(SYS_fcntl, script.dirfd, F_GETFD) != 0) return -ENOENT;
    name.Append("/dev/fd/", script.dirfd, *script.path != '\0' ? "/" : "");
  }
  name.Append(script.path);
  const size_t count = Count(script.arguments);
  const Scratch<const char*> arguments(count + 4);
  if (!arguments.ok()) return -ENOMEM;
  const char** end = arguments.get();
  *end++ = interpreter.path.c_str();
  if (interpreter.option.size() != 0) *end++ = interpreter.option.c_str();
  *end++ = name.c_str();
  if (count > 1) std::copy_n(script.arguments + 1, count - 1, end);
  return Execute({AT_FDCWD, arguments[0], arguments.get(), script.environment, 0}, depth + 1);
}

bool IsOnVolume(const Interpreter& interpreter) {
  Route route(AT_FDCWD, interpreter.path.c_str(), Follow::kYes);
  ProgramFile file;
  return file.Open(route, X_OK) == 0 && file.on_volume();
}

bool IsByDescriptor(const Request& request) {
  return (request.flags & AT_EMPTY_PATH) != 0 && *request.path == '\0';
}

// Returns why the preload would not get into the program, or into the one that interprets it.
const char* FindObstacle(const ProgramFile& program, int depth = 0) {
  Interpreter interpreter;
  if (!interpreter.Read(program)) return program.ObstacleInContents();
  Route route(AT_FDCWD, interpreter.path.c_str(), Follow::kYes);
  ProgramFile next;
  return depth < kMaxScriptDepth && next.Open(route, X_OK) == 0 ? FindObstacle(next, depth + 1)
                                                                : nullptr;
}

// It errs on the side of no. The kernel would refuse a mere script's set-id bits.
bool WillBeReached(const Request& request) {
  if (has_left_root || Kernel(SYS_getuid) != Kernel(SYS_geteuid) ||
      Kernel(SYS_getgid) != Kernel(SYS_getegid))
    return false;
  const ShortText link("/proc/self/fd/", request.dirfd);
  Route route(request.dirfd, IsByDescriptor(request) ? link.c_str() : request.path, Follow::kYes);
  ProgramFile program;
  // If it is missing, as along a search of the PATH, nothing need be given up.
  if (const long opened = program.Open(route, X_OK); opened != 0)
    return opened == -ENOENT || opened == -ENOTDIR;
  return program.readable() && program.ObstacleInMode() == nullptr &&
         FindObstacle(program) == nullptr;
}

// The kernel can run anything through the mount, given real descriptors.
long ExecuteWithMount(const Request& request, bool ours) {
  bool has_files = false;
  ForEachVolumeSlot([&](int fd, Slot /*slot*/) {
    const bool survives = fd == AT_FDCWD || Kernel(SYS_fcntl, fd, F_GETFD) == 0;
    if (survives || fd == request.dirfd) MakeReal(fd);
    has_files |= survives;
  });
  // Its path may be a link to any descriptor.
  if (const std::string_view path = request.path;
      path.starts_with("/proc/") || path.starts_with("/dev/"))
    MakeAllReal();
  const bool reached = !has_files || (ours && WillBeReached(request));
  if (!reached) {
    ForEachVolumeSlot([&](int fd, Slot slot) {
      // The kernel learns a directory's new name by looking it up.
      if (fd == AT_FDCWD && Mount() == 0 && ChangeFlags(fd, DirectorySlotOf(fd), 0, Slot::kReal))
        MakeReal(fd);
      if (fd != AT_FDCWD && !slot.has(Slot::kCeded) && Kernel(SYS_fcntl, fd, F_GETFD) == 0)
        Expose(fd);
    });
  }
  if (!ours) return SaveMappings(), kToKernel;
  return Start(request, ProgramFile(), "",
               reached ? Handover::Heir::kReached : Handover::Heir::kUnreached);
}

long Execute(const Request& request, int depth) {
  const bool by_descriptor = IsByDescriptor(request);
  const ShortText link("/proc/self/fd/", request.dirfd);
  Route route(request.dirfd, by_descriptor ? link.c_str() : request.path, Follow::kYes);
  ProgramFile program;
  OR_FAIL(program.Open(route, X_OK));
  if (const char* obstacle = FindObstacle(program);
      obstacle != nullptr && HostTakesWritesAtPrefix()) {
    Complain("cannot run ", request.path, " without FUSE: it ", obstacle,
             ", and would use the host's ", settings.prefix);
    return -EACCES;
  }
  Interpreter interpreter;
  const bool script = interpreter.Read(program);
  if (program.on_volume()) {
    return script ? Interpret(request, interpreter, depth) : StartCopy(request, program);
  }
  if (script && IsOnVolume(interpreter)) {
    OR_FAIL(Kernel(SYS_faccessat, route.base(), route.path(), X_OK));
    return Interpret(request, interpreter, depth);
  }
  Request routed = request;
  if (!by_descriptor) routed.path = route.path();
  return Start(routed, program, "");
}

long Exec(const Request& request) {
  // Another `mssdfs run` replaces this one.
  const std::string_view volume = FindVariable(request.environment, kVolumeVariable);
  const std::string_view prefix = FindVariable(request.environment, kPrefixVariable);
  const bool ours =
      volume.empty() || (volume == settings.volume && prefix == settings.prefix &&
                         FindVariable(request.environment, kOptionsVariable) == settings.options &&
                         FindVariable(request.environment, kMountVariable) == settings.mount);
  if (request.path == nullptr) return kToKernel;
  if (settings.has_mount()) return ExecuteWithMount(request, ours);
  if (!ours) SaveMappings();
  return ours ? Execute(request, 0) : kToKernel;
}

}  // namespace

void ServeExecCalls() {
  Serve({SYS_execve}, [](const Call& call) {
    return Exec({AT_FDCWD, call[0], call[1], call[2], 0});
  });
  Serve({SYS_execveat}, [](const Call& call) {
    return Exec({call[0], call[1], call[2], call[3], call[4]});
  });
}

}  // namespace mssdfs::preload
