// The helpers that mount(8) and fsck(8) run. Each is a link to the command, by another name.
#ifndef MSSDFS_TOOLS_HELPERS_H_
#define MSSDFS_TOOLS_HELPERS_H_

#include <fmt/core.h>
#include <getopt.h>

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "tools/common/failure.h"

namespace mssdfs {

int MountHelperMain(int argc, char** argv);
int FsckHelperMain(int argc, char** argv);

// Returns the exit status, if the program was started by a helper's name.
inline std::optional<int> RunIfHelper(int argc, char** argv) {
  std::string_view name = argc > 0 ? argv[0] : "";
  name.remove_prefix(name.rfind('/') + 1);
  // The table of mounts has the second type, so a remount looks for that name.
  if (name == "mount.mssdfs" || name == "mount.fuse.mssdfs") return MountHelperMain(argc, argv);
  if (name == "fsck.mssdfs") return FsckHelperMain(argc, argv);
  return std::nullopt;
}

// Goes through a helper's arguments in their order. `letters` is as for getopt, and -h and --help
// are added to it.
class HelperArguments {
 public:
  static constexpr char kOperand = 1;

  HelperArguments(int argc, char** argv, std::string_view letters)
      : argc_(argc), argv_(argv), letters_(fmt::format("-:h{}", letters)) {}

  // Returns false at the end, and throws UsageError.
  bool Next() {
    static constexpr std::array<option, 2> kLong = {{{"help", no_argument, nullptr, 'h'}, {}}};
    // NOLINTNEXTLINE(concurrency-mt-unsafe): no thread has started.
    if (letter_ != -1) letter_ = getopt_long(argc_, argv_, letters_.c_str(), kLong.data(), nullptr);
    if (letter_ == ':') throw UsageError(fmt::format("-{:c} needs a value", optopt));
    if (letter_ == '?' && optopt != 0) throw UsageError(fmt::format("unknown flag -{:c}", optopt));
    if (letter_ == '?') throw UsageError(fmt::format("unknown flag {}", argv_[optind - 1]));
    if (letter_ == -1 && optind == argc_) return false;
    // What follows "--" is left over.
    value_ = letter_ == -1 ? argv_[optind++] : optarg != nullptr ? optarg : "";
    return true;
  }
  char letter() const { return letter_ == -1 ? kOperand : static_cast<char>(letter_); }
  const std::string& value() const { return value_; }

 private:
  const int argc_;
  char** const argv_;
  const std::string letters_;
  int letter_ = 0;
  std::string value_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_HELPERS_H_
