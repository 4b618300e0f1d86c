#include "ulibfs/posix/identity.h"

#include <fcntl.h>

#include <array>
#include <cstdlib>
#include <cstring>

#include "ulibfs/base/unique_fd.h"

namespace mssdfs {
namespace {

// umask() can be read only by setting it, which other threads would see, so that is the last
// resort.
uint32_t ReadUmask() {
  std::array<char, 256> status{};
  const UniqueFd file(open("/proc/self/status", O_RDONLY | O_CLOEXEC));
  if (file.valid() && read(file.get(), status.data(), status.size() - 1) > 0) {
    if (const char* line = std::strstr(status.data(), "\nUmask:")) {
      return std::strtoul(line + std::strlen("\nUmask:"), nullptr, 8);
    }
  }
  const mode_t mask = ::umask(077);
  ::umask(mask);
  return mask;
}

bool Same(const Credentials& a, const Credentials& b) {
  return a.uid == b.uid && a.gid == b.gid && a.groups == b.groups;
}

}  // namespace

Identity::Ids Identity::ReadIds() {
  std::vector<gid_t> groups(std::max(getgroups(0, nullptr), 0));
  groups.resize(std::clamp(getgroups(static_cast<int>(groups.size()), groups.data()), 0,
                           static_cast<int>(groups.size())));
  return {{geteuid(), getegid(), groups}, {getuid(), getgid(), groups}};
}

void Identity::Refresh() {
  if (!own_umask_) umask_ = ReadUmask();
  Ids now = ReadIds();
  const auto known = std::find_if(seen_.begin(), seen_.end(), [&](const Ids& ids) {
    return Same(ids.effective, now.effective) && Same(ids.real, now.real);
  });
  current_ = known != seen_.end() ? &*known : &seen_.emplace_front(std::move(now));
}

}  // namespace mssdfs
