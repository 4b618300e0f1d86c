#include "tools/run/reach.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <fstream>
#include <sstream>

#include "tools/common/failure.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/preload/process/reach.h"

namespace mssdfs {
namespace {

bool IsProgram(const std::string& path) {
  struct stat status = {};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
         access(path.c_str(), X_OK) == 0;
}

std::string FindOnPath(const std::string& command) {
  if (command.find('/') != std::string::npos) return command;
  const char* path = getenv("PATH");
  std::istringstream directories(path != nullptr ? path : "/bin:/usr/bin");
  for (std::string directory; std::getline(directories, directory, ':');) {
    std::string candidate = (directory.empty() ? "." : directory) + "/" + command;
    if (IsProgram(candidate)) return candidate;
  }
  return {};
}

// The program itself, unless it is a script.
std::string InterpreterOf(const std::string& path) {
  std::ifstream file(path);
  std::string interpreter;
  return file.get() == '#' && file.get() == '!' && file >> interpreter ? interpreter : path;
}

const char* FindPrivilege(const std::string& path) {
  struct stat status = {};
  if (stat(path.c_str(), &status) != 0) return nullptr;
  return preload::ObstacleInMode(
      status, getuid() != 0 && getxattr(path.c_str(), "security.capability", nullptr, 0) > 0);
}

const char* FindAnyObstacle(const std::string& path) {
  if (const char* privilege = FindPrivilege(path)) return privilege;
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  return preload::ObstacleInContents([&](void* buffer, size_t bytes, size_t offset) {
    return pread(file.get(), buffer, bytes, static_cast<off_t>(offset));
  });
}

void Check(const std::string& command, const char* (*find_obstacle)(const std::string&),
           std::string_view consequence) {
  const std::string found = FindOnPath(command);
  if (!IsProgram(found)) return;
  const std::string program = InterpreterOf(found);
  if (const char* obstacle = find_obstacle(program))
    throw Failure(
        fmt::format("{} {}, so {}; use `mssdfs mount VOL DIR`", program, obstacle, consequence));
}

}  // namespace

void CheckPreloadReaches(const std::string& command) {
  Check(command, FindAnyObstacle, "it would not see the volume");
}

void CheckRunsConfined(const std::string& command) {
  Check(command, FindPrivilege, "it would lack its privileges in a user namespace");
}

}  // namespace mssdfs
