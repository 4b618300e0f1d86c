// The executor's calls on extended attributes.
#include <sys/xattr.h>

#include <algorithm>
#include <sstream>

#include "tests/support/compare/executor.h"
#include "tests/support/random.h"

namespace mssdfs {
inline namespace test {
namespace {

constexpr size_t kRoom = 4096;

// Each file system has its own order, and the host's security module may add a label.
std::vector<std::string> SortedNames(const std::string& list) {
  std::vector<std::string> names;
  std::istringstream stream(list);
  for (std::string name; std::getline(stream, name, '\0');) {
    if (!name.empty() && name != "security.selinux") names.push_back(name);
  }
  std::sort(names.begin(), names.end());
  return names;
}

}  // namespace

// The call, or its l or f variant, which follow it in the list of operations.
#define XATTR(function, plain, ...)                                                                \
  (call.op == (plain)                                         ? FS(function, path, __VA_ARGS__)    \
   : static_cast<int>(call.op) == static_cast<int>(plain) + 1 ? FS(l##function, path, __VA_ARGS__) \
                                                              : FS(f##function, fd, __VA_ARGS__))

Outcome Executor::RunOnXattrs(const Call& call) {
  const int fd = Fd(call.slot);
  const char* path = call.path.c_str();
  const char* name = call.other_path.c_str();
  if (call.op <= Op::kFsetxattr) {
    const std::string value = Random(call.seed).Bytes(call.length);
    return Returned(XATTR(setxattr, Op::kSetxattr, name, value.data(), value.size(), call.flags));
  }
  if (call.op <= Op::kFgetxattr) {
    std::string value(call.length, '?');
    Outcome outcome = Returned(XATTR(getxattr, Op::kGetxattr, name, value.data(), value.size()));
    outcome.detail = value;
    return outcome;
  }
  if (call.op > Op::kFlistxattr) return Returned(XATTR(removexattr, Op::kRemovexattr, name));
  std::string list(kRoom, '\0');
  if (XATTR(listxattr, Op::kListxattr, list.data(), list.size()) < 0) return Returned(-1);
  Outcome outcome;
  for (const std::string& listed : SortedNames(list)) outcome.detail += listed + ' ';
  return outcome;
}

std::string Executor::DescribeXattrs(const std::string& path) {
  std::string list(kRoom, '\0');
  if (FS(llistxattr, path.c_str(), list.data(), list.size()) < 0) return Returned(-1).ToString();
  std::string text;
  for (const std::string& name : SortedNames(list)) {
    std::string value(kRoom, '?');
    const Outcome got = Returned(FS(lgetxattr, path.c_str(), name.c_str(), value.data(), kRoom));
    text +=
        ' ' + name + '=' + got.ToString() + ':' + std::to_string(std::hash<std::string>()(value));
  }
  return text;
}

}  // namespace test
}  // namespace mssdfs
