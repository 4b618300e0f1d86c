#include "tools/common/support_files.h"

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>

#include "tools/common/failure.h"

namespace mssdfs {

namespace fs = std::filesystem;

SupportFiles SupportFiles::Find() {
  const fs::path programs = fs::read_symlink("/proc/self/exe").parent_path();
  const fs::path prefix = fs::weakly_canonical(programs / MSSDFS_PROGRAMS_TO_PREFIX);
  const fs::path folder = prefix / MSSDFS_SUPPORT_FOLDER;
  if (fs::is_directory(folder)) return {prefix, folder, true};
  return {programs.parent_path(), programs.parent_path(), false};
}

std::string SupportFiles::Require(std::string_view name) const {
  std::string path = fs::path(folder) / name;
  if (access(path.c_str(), R_OK) == 0) return path;
  const std::string cause = ErrnoText();
  const char* remedy = !installed                   ? "it is not built, so run 'make' first"
                       : name.starts_with("guest/") ? "install the package mssdfs-guest"
                                                    : "install mssdfs again";
  throw Failure(fmt::format("{}: {}; {}", path, cause, remedy));
}

}  // namespace mssdfs
