#include "tools/vm/terminal.h"

#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include <atomic>

namespace mssdfs {
namespace {

termios saved_settings;
std::atomic<bool> is_raw;

}  // namespace

bool MayReadInput() {
  const pid_t foreground = tcgetpgrp(STDIN_FILENO);
  return foreground < 0 || foreground == getpgrp();
}

std::optional<job::Terminal> FindTerminal() {
  winsize size;
  if (!isatty(STDIN_FILENO) || !MayReadInput() || ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0) {
    return std::nullopt;
  }
  return job::Terminal{size.ws_row, size.ws_col, isatty(STDERR_FILENO) != 0};
}

void MakeTerminalRaw() {
  if (tcgetattr(STDIN_FILENO, &saved_settings) != 0) return;
  termios settings = saved_settings;
  cfmakeraw(&settings);
  is_raw = true;
  tcsetattr(STDIN_FILENO, TCSADRAIN, &settings);
}

void RestoreTerminal() {
  if (is_raw.exchange(false)) tcsetattr(STDIN_FILENO, TCSADRAIN, &saved_settings);
}

}  // namespace mssdfs
