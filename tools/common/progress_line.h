#ifndef MSSDFS_TOOLS_COMMON_PROGRESS_LINE_H_
#define MSSDFS_TOOLS_COMMON_PROGRESS_LINE_H_

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>

namespace mssdfs {

// A line on standard error that is rewritten in place and then erased. Only a terminal gets it.
class ProgressLine {
 public:
  ProgressLine() = default;
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() { Show(""); }

  void Show(const std::string& text) const {
    // A line that wrapped could not be rewritten, so it is cut at 79 columns.
    if (on_terminal_) std::fprintf(stderr, "\r%.79s\033[K", text.c_str());
  }

 private:
  static bool CanRewriteLines() {
    const char* terminal = std::getenv("TERM");
    return isatty(STDERR_FILENO) != 0 &&
           (terminal == nullptr || std::string_view(terminal) != "dumb");
  }

  const bool on_terminal_ = CanRewriteLines();
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_PROGRESS_LINE_H_
