#include "ulibfs/preload/route.h"

#include <linux/openat2.h>

#include "ulibfs/preload/library.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

constexpr int kMaxLinksFollowed = 40;

// Whether a path that does not start with the prefix shows that it may lead there.
bool IsSuspect(std::string_view path) {
  if (VolumeWasUsed() || !settings.program.empty()) {
    if (path.starts_with("/proc/") || path.starts_with("/dev/fd/") ||
        path.starts_with("/dev/std")) {
      return true;
    }
  }
  const std::string_view name = settings.prefix_name;
  for (size_t at = path.find(name); at != path.npos; at = path.find(name, at + 1)) {
    const size_t end = at + name.size();
    if ((at == 0 || path[at - 1] == '/') && (end == path.size() || path[end] == '/')) return true;
  }
  return false;
}

// Which of this process's links in /proc a path with no other link in it is, if the kernel would
// give the wrong answer for it.
int ProcLinkOf(std::string_view path) {
  if (!TakePrefix(path, "/proc/") || TakeNumber(path) != Kernel(SYS_getpid)) return Route::kNoLink;
  if (TakePrefix(path, "/task/")) TakeNumber(path);
  if (path == "/exe" && !settings.program.empty()) return Route::kProgramLink;
  if (path == "/cwd" && DirectorySlotOf(AT_FDCWD).on_volume()) return AT_FDCWD;
  const int fd = TakePrefix(path, "/fd/") ? static_cast<int>(TakeNumber(path)) : -1;
  return path.empty() && OnVolume(fd) ? fd : Route::kNoLink;
}

// Here the root is the empty text.
bool FindHostDirectory(int dirfd, PathText& path) {
  const ShortText link =
      dirfd == AT_FDCWD ? ShortText("/proc/self/cwd") : ShortText("/proc/self/fd/", dirfd);
  if (ReadHostLink(link.c_str(), path) != 0 || !path.view().starts_with('/')) return false;
  if (path.size() == 1) path.Resize(0);
  return true;
}

void RemoveLastComponent(PathText& path) {
  if (path.size() != 0) path.Resize(path.view().rfind('/'));
}

}  // namespace

Route::Route(int dirfd, const char* path, Follow follow)
    : base_(dirfd), path_(path), follow_(follow) {
  if (path == nullptr || (HasSteppedAside() && !DirectorySlotOf(dirfd).on_volume())) return;
  std::string_view text = path;
  if (text.size() >= PATH_MAX) return;
  if (!text.starts_with('/') && DirectorySlotOf(dirfd).on_volume()) {
    EnterAt(dirfd, path);
  } else if (TakePrefix(text, settings.prefix) && (text.empty() || text.starts_with('/'))) {
    EnterAtRoot(text.data());
  } else if (IsSuspect(path)) {
    traced_ = !WalkHost();
  } else if (links_lead_to_mount.load(std::memory_order_relaxed)) {
    Trace();
  }
}

void Route::EnterAtRoot(const char* rest) {
  on_volume_ = true;
  failure_ = Mount();
  base_ = AT_FDCWD;
  path_ = *rest == '\0' ? "/" : rest;
}

void Route::EnterAt(int fd, const char* rest) {
  on_volume_ = true;
  const long file = FileOf(fd);
  failure_ = std::min(file, 0L);
  base_ = static_cast<int>(file);
  path_ = rest;
}

void Route::TraceIfHidden() {
  if (settings.prefix_on_host && !on_volume_) Trace();
}

bool Route::Trace() {
  if (std::exchange(traced_, true) || (HasSteppedAside() && !on_volume_) || path_ == nullptr ||
      *path_ == '\0')
    return false;
  if (!on_volume_ && HasNoLinks()) return false;
  bool changed = false;
  while (failure_ == 0 && (on_volume_ ? LeaveVolume() : WalkHost())) {
    changed = true;
    if (links_ > kMaxLinksFollowed) failure_ = -ELOOP;
  }
  return changed || failure_ != 0;
}

// One system call, where a walk takes one for each component.
bool Route::HasNoLinks() const {
  const open_how how = {
      .flags = O_PATH | O_CLOEXEC | (follow_ == Follow::kYes ? 0U : O_NOFOLLOW),
      .mode = 0,
      .resolve = RESOLVE_NO_SYMLINKS,
  };
  const long fd = Kernel(SYS_openat2, base_, path_, &how, sizeof(how));
  if (fd >= 0) Kernel(SYS_close, fd);
  return fd >= 0 || fd == -ENOENT || fd == -ENOTDIR || fd == -ENAMETOOLONG;
}

bool Route::LeaveVolume() {
  PathText rest;
  int links = 0;
  const Target file = Target::At(base_, path_, follow_ == Follow::kYes ? 0 : AT_SYMLINK_NOFOLLOW);
  const long bytes =
      Ask("resolve", request::PathBeyond{file, &links, {rest.data(), rest.capacity() + 1}});
  links_ += links;
  failure_ = std::min(bytes, 0L);
  if (bytes <= 1) return false;
  std::string_view outside(rest.c_str(), bytes - 1);
  rewritten_.Resize(0);
  if (TakePrefix(outside, "..")) {
    rewritten_.Append(std::string_view(settings.prefix.data(), settings.prefix_name.data()), ".");
  }
  rewritten_.Append(outside);
  if (rewritten_.overflowed()) failure_ = -ENAMETOOLONG;
  on_volume_ = false;
  base_ = AT_FDCWD;
  path_ = rewritten_.c_str();
  return true;
}

// Does the kernel's walk, and returns whether that enters the volume. If not, nothing changes, and
// the kernel finds whatever is wrong with the path.
bool Route::WalkHost() {
  PathText walked;
  if (*path_ != '/' && !FindHostDirectory(base_, walked)) return false;
  PathText pending(path_);
  std::string_view rest = pending.view();
  for (int links = links_; links <= kMaxLinksFollowed;) {
    Skip(rest, "/");
    const std::string_view name = TakeUntil(rest, "/");
    if (name.empty() || walked.overflowed() || pending.overflowed()) return false;
    if (name == "..") RemoveLastComponent(walked);
    if (name == "." || name == "..") continue;
    walked.Append("/", name);
    const int link = ProcLinkOf(walked.view());
    const bool at_prefix = walked.view() == settings.prefix;
    if (!at_prefix && rest.empty() && follow_ == Follow::kNo) {
      proc_link_ = link;
      return false;
    }
    if (at_prefix || (link != kNoLink && link != kProgramLink)) {
      links_ = links;
      itself_ = !at_prefix && rest.empty();
      rewritten_.Assign(at_prefix || itself_ ? "" : ".", rest);
      at_prefix ? EnterAtRoot(rewritten_.c_str()) : EnterAt(link, rewritten_.c_str());
      return true;
    }
    PathText target;
    if (link == kProgramLink) {
      target.Append(settings.program);
    } else if (const long read = ReadHostLink(walked.c_str(), target); read != 0) {
      if (read == -EINVAL) continue;
      return false;
    }
    // Such a link leads to a file and not to a name, and the kernel can follow it into the mount.
    if (settings.has_mount() && walked.view().starts_with("/proc/") &&
        target.view().starts_with('/'))
      return false;
    links++;
    target.view().starts_with('/') ? walked.Resize(0) : RemoveLastComponent(walked);
    target.Append(rest);
    pending = target;
    rest = pending.view();
  }
  failure_ = -ELOOP;
  return false;
}

long PathOfFile(int file, PathText& path) {
  path.Assign(settings.prefix);
  const OutBuffer rest{path.data() + path.size(), path.capacity() + 1 - path.size()};
  const long length = OR_FAIL(Ask("getcwd", request::PathOf{file, rest})) - 1;
  path.Resize(path.size() + (length == 1 ? 0 : length));
  return 0;
}

long OpenFile(const Route& route, int flags, mode_t mode) {
  if (!route.itself()) return Volume(library.openat, route.base(), route.path(), flags, mode);
  if ((flags & O_TMPFILE) == O_TMPFILE)
    return Volume(library.openat, route.base(), ".", flags, mode);
  return Volume(library.reopen, route.base(), flags);
}

}  // namespace mssdfs::preload
