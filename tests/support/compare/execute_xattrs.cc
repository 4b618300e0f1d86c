// The executor's calls on extended attributes.
#include <sys/xattr.h>

#include <algorithm>
#include <sstream>

#include "tests/support/acls.h"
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

// Most are valid.
std::string RandomAcl(Random& random, bool names_others) {
  std::string text;
  const auto add = [&](const std::string& who) {
    text += who + ":" + std::to_string(random.OneIn(2) ? 7 : random.Below(8)) + " ";
  };
  add("u:");
  if (names_others) {
    for (const uid_t user : kUsers)
      if (random.OneIn(3)) add("u:" + std::to_string(user));
  }
  add("g:");
  if (names_others) {
    for (const gid_t group : {kUsers[1], kUsers[2], kTeam})
      if (random.OneIn(3)) add("g:" + std::to_string(group));
  }
  if (!random.OneIn(6)) add("m:");
  add("o:");
  std::string value = AclValue(text);
  if (random.OneIn(20)) value.resize(random.Below(value.size()));
  if (random.OneIn(20) && names_others && !value.empty())
    value[random.Below(value.size())] = static_cast<char>(random.Pick({0, 1, 3, 8, 32}));
  return value;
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
    Random random(call.seed);
    const std::string value = call.other_path.starts_with("system.")
                                  ? RandomAcl(random, /*names_others=*/call.offset != 0)
                                  : random.Bytes(call.length);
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
