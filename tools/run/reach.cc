#include "tools/run/reach.h"

#include <elf.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>
#include <fstream>
#include <sstream>

#include "tools/common/failure.h"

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

template <typename T>
bool ReadAt(std::ifstream& file, uint64_t offset, T& value) {
  file.seekg(static_cast<std::streamoff>(offset));
  return file.read(reinterpret_cast<char*>(&value), sizeof(value)).good();
}

// The program itself, unless it is a script.
std::string InterpreterOf(const std::string& path) {
  std::ifstream file(path);
  std::string interpreter;
  return file.get() == '#' && file.get() == '!' && file >> interpreter ? interpreter : path;
}

// Null if there is none.
const char* Obstacle(const std::string& path) {
  struct stat status = {};
  if (!IsProgram(path) || stat(path.c_str(), &status) != 0) return nullptr;
  if ((status.st_mode & S_ISUID) != 0) return "is setuid";
  if ((status.st_mode & S_ISGID) != 0 && (status.st_mode & S_IXGRP) != 0) return "is setgid";
  if (getuid() != 0 && getxattr(path.c_str(), "security.capability", nullptr, 0) > 0) {
    return "has file capabilities";
  }
  std::ifstream file(path);
  Elf64_Ehdr header{};
  if (!ReadAt(file, 0, header) || std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return nullptr;
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != EM_X86_64) {
    return "is not an x86-64 program";
  }
  Elf64_Phdr segment{};
  for (size_t i = 0; i < header.e_phnum; i++) {
    if (!ReadAt(file, header.e_phoff + i * sizeof(segment), segment)) return nullptr;
    if (segment.p_type == PT_INTERP) return nullptr;
  }
  return "is statically linked";
}

}  // namespace

void CheckPreloadReaches(const std::string& command) {
  const std::string found = FindOnPath(command);
  if (!IsProgram(found)) return;
  const std::string program = InterpreterOf(found);
  if (const char* obstacle = Obstacle(program)) {
    throw Failure(fmt::format("{} {}, so it would not see the volume; use `mssdfs mount VOL DIR`",
                              program, obstacle));
  }
}

}  // namespace mssdfs
