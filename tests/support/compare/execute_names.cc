// The executor's calls on names and directories.
#include <algorithm>
#include <cstdio>
#include <sstream>

#include "tests/support/compare/executor.h"

namespace mssdfs {
inline namespace test {

Outcome Executor::RunOnName(const Call& call) {
  const int fd = Fd(call.slot);
  const int other_fd = Fd(call.other_slot);
  const char* path = call.path.c_str();
  const char* other_path = call.other_path.c_str();
  switch (call.op) {
    case Op::kMknod:
      return Returned(FS(mknod, path, call.mode, call.offset));
    case Op::kMknodat:
      return Returned(FS(mknodat, fd, path, call.mode, call.offset));
    case Op::kMkfifo:
      return Returned(FS(mkfifo, path, call.mode));
    case Op::kMkfifoat:
      return Returned(FS(mkfifoat, fd, path, call.mode));
    case Op::kMkdir:
      return Returned(FS(mkdir, path, call.mode));
    case Op::kMkdirat:
      return Returned(FS(mkdirat, fd, path, call.mode));
    case Op::kRmdir:
      return Returned(FS(rmdir, path));
    case Op::kUnlink:
      return Returned(FS(unlink, path));
    case Op::kUnlinkat:
      return Returned(FS(unlinkat, fd, path, call.flags));
    case Op::kLink:
    case Op::kLinkat:
      return Link(call);
    case Op::kSymlink:
      return Returned(FS(symlink, other_path, path));
    case Op::kSymlinkat:
      return Returned(FS(symlinkat, other_path, fd, path));
    case Op::kReadlink:
    case Op::kReadlinkat: {
      std::string target(call.length, '?');
      Outcome outcome = Returned(call.op == Op::kReadlink
                                     ? FS(readlink, path, target.data(), target.size())
                                     : FS(readlinkat, fd, path, target.data(), target.size()));
      outcome.detail = target;  // whole, since nothing may be written after the target
      return outcome;
    }
    case Op::kRename:
      return Returned(FS(rename, path, other_path));
    case Op::kRenameat:
      return Returned(FS(renameat, fd, path, other_fd, other_path));
    case Op::kRenameat2:
      return Returned(FS(renameat2, fd, path, other_fd, other_path, call.flags));
    case Op::kList:
      return List(FS(opendir, path));
    default: {
      // Only some versions of glibc refuse an O_PATH descriptor at once.
      const int flags = FS(fcntl, fd, F_GETFL);
      if (flags >= 0 && (flags & O_PATH) != 0) return {};
      const int copy = FS(dup, fd);
      DIR* stream = FS(fdopendir, copy);
      Outcome outcome = List(stream);
      if (stream == nullptr) FS(close, copy);
      return outcome;
    }
  }
}

Outcome Executor::Link(const Call& call) {
  const char* path = call.path.c_str();
  const char* new_path = call.other_path.c_str();
  // Whether a user may link another's file is the host's choice: fs.protected_hardlinks.
  struct stat status = {};
  const int follow = (call.flags & AT_SYMLINK_FOLLOW) != 0 ? 0 : AT_SYMLINK_NOFOLLOW;
  if (geteuid() != 0 && FS(fstatat, Fd(call.slot), path, &status, follow) == 0 &&
      status.st_uid != geteuid()) {
    return {-EPERM};
  }
  if (call.op == Op::kLink) return Returned(FS(link, path, new_path));
  return Returned(FS(linkat, Fd(call.slot), path, Fd(call.other_slot), new_path, call.flags));
}

// The result counts the entries, and the detail has each one's type and name on a line.
Outcome Executor::List(DIR* stream) {
  if (stream == nullptr) return Returned(-1);
  std::vector<std::string> lines;
  std::vector<long> positions;
  FS(rewinddir, stream);
  for (;;) {
    positions.push_back(FS(telldir, stream));
    const dirent* entry = FS(readdir, stream);
    if (entry == nullptr) break;
    lines.push_back(static_cast<char>('A' + entry->d_type) + std::string(entry->d_name));
    struct stat status = {};
    if (FS(fstatat, FS(dirfd, stream), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        status.st_ino != entry->d_ino && lines.back().substr(1) != "..") {
      lines.back() += " has the wrong d_ino";
    }
  }
  if (!lines.empty()) {
    const size_t middle = lines.size() / 2;
    FS(seekdir, stream, positions[middle]);
    const dirent* entry = FS(readdir, stream);
    if (entry == nullptr || lines[middle].substr(1) != entry->d_name) {
      lines.push_back(" seekdir led elsewhere");
    }
  }
  FS(rewinddir, stream);  // a descriptor that shares the position must not see where it ended
  if (FS(closedir, stream) != 0) return Returned(-1);
  std::sort(lines.begin(), lines.end());
  Outcome outcome = {std::ssize(lines)};
  for (const std::string& line : lines) outcome.detail += line + '\n';
  return outcome;
}

namespace {

std::vector<std::string> NamesIn(const Outcome& listing) {
  std::vector<std::string> names;
  std::istringstream lines(listing.detail);
  for (std::string line; std::getline(lines, line);) {
    line.erase(0, 1);
    if (line != "." && line != "..") names.push_back(line);
  }
  return names;
}

}  // namespace

// A line is the path, a tab, what stat says, and the content.
void Executor::Snapshot(const std::string& path, std::map<ino_t, std::string>& first_names,
                        std::string& lines) {
  const std::string absolute = "/" + path;
  struct stat status = {};
  const Outcome described = Describe(FS(lstat, absolute.c_str(), &status), status);
  lines += path + '\t' + (described.result == 0 ? described.detail : described.ToString());
  Outcome listing;
  if (described.result != 0) {
    lines += " cannot be reached";
  } else if (!first_names.emplace(status.st_ino, path).second) {
    lines += " is also " + first_names[status.st_ino];
  } else if (S_ISREG(status.st_mode)) {
    lines += " digest=" + DigestOfFile(absolute, status.st_size);
  } else if (S_ISLNK(status.st_mode)) {
    std::string target(status.st_size, '?');
    lines +=
        " -> " + Returned(FS(readlink, absolute.c_str(), target.data(), target.size())).ToString();
    lines += " " + target;
  } else if (S_ISDIR(status.st_mode)) {
    listing = List(FS(opendir, absolute.c_str()));
    lines += " entries=" + listing.ToString();
  }
  lines += DescribeXattrs(absolute) + '\n';
  for (const std::string& name : NamesIn(listing)) {
    Snapshot(path.empty() ? name : path + '/' + name, first_names, lines);
  }
}

// Returns 0 or minus errno. It goes by descriptors, since a path may have grown too long.
int Executor::RemoveContents(int parent, const std::string& name) {
  if (FS(fchmodat, parent, name.c_str(), 0700, 0) != 0) return -errno;
  const int fd = FS(openat, parent, name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
  if (fd < 0) return -errno;
  int error = 0;
  const int copy = FS(dup, fd);
  for (const std::string& child : NamesIn(List(FS(fdopendir, copy)))) {
    if (FS(unlinkat, fd, child.c_str(), 0) == 0) continue;
    error = errno == EISDIR ? RemoveContents(fd, child) : -errno;
    if (error == 0 && FS(unlinkat, fd, child.c_str(), AT_REMOVEDIR) != 0) error = -errno;
    if (error != 0) break;
  }
  FS(close, fd);
  return error;
}

}  // namespace test
}  // namespace mssdfs
