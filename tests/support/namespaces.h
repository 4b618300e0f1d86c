// Namespaces of a test's own, such as a container has.
#ifndef TESTS_SUPPORT_NAMESPACES_H_
#define TESTS_SUPPORT_NAMESPACES_H_

#include <sched.h>
#include <unistd.h>

#include <fstream>

#include "tests/support/child.h"

namespace mssdfs {

// unshare, for good, so use it in a Child. An ordinary user gets a user namespace as well.
inline bool EnterNamespaces(int kinds) {
  const uid_t user = geteuid();
  const gid_t group = getegid();
  if (unshare(kinds) == 0) return true;
  if (unshare(CLONE_NEWUSER | kinds) != 0) return false;
  std::ofstream("/proc/self/setgroups") << "deny";
  std::ofstream("/proc/self/uid_map") << "0 " << user << " 1";
  std::ofstream("/proc/self/gid_map") << "0 " << group << " 1";
  return true;
}

inline bool MayEnterNamespaces(int kinds) {
  return Child([kinds] { _exit(EnterNamespaces(kinds) ? 0 : 1); }).Wait() == 0;
}

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_NAMESPACES_H_
