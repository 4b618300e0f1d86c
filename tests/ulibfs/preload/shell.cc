#include "tests/ulibfs/preload/shell.h"

#include <cstdio>
#include <memory>

namespace mssdfs {

std::string Quoted(const std::string& word) {
  std::string quoted = "'";
  for (const char c : word) quoted += c == '\'' ? std::string("'\\''") : std::string(1, c);
  return quoted + "'";
}

bool RunCanMount() { return Shell().Run("mssdfs run $VOL -- true") == "status 0\n"; }

std::string Shell::Run(const std::string& script) const {
  const std::string command = "cd -P " + Quoted(host_.path()) +
                              " && H=$PWD VOL=" + Quoted(images_.volume_path()) +
                              " PATH=" + Quoted(MSSDFS_COMMANDS) + ":$PATH LC_ALL=C bash -c " +
                              Quoted(script) + " 2>&1 </dev/null; echo status $?";
  const std::unique_ptr<FILE, int (*)(FILE*)> pipe(popen(command.c_str(), "r"), pclose);
  std::string output;
  for (int c = 0; pipe != nullptr && (c = fgetc(pipe.get())) != EOF;) {
    output.push_back(static_cast<char>(c));
  }
  return output;
}

}  // namespace mssdfs
