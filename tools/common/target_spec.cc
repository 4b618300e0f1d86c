#include "tools/common/target_spec.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdio>
#include <filesystem>
#include <string_view>

#include "tools/common/failure.h"
#include "tools/common/machine.h"

namespace mssdfs {
namespace {

using Kind = TargetSpec::Kind;

constexpr std::string_view kOptionsPrefix = "mssdfs:";
constexpr std::array<std::string_view, 4> kGuestPeers = {"ext4-dax", "xfs-dax", "ext4", "f2fs"};

void RequireDirectory(const std::string& word) {
  std::error_code error;
  if (std::filesystem::is_directory(word, error)) return;
  if (word.find('/') == std::string::npos) {
    throw UsageError(
        fmt::format("unknown target '{}': expected mssdfs, mssdfs:OPTIONS, memenv, a directory, or "
                    "in the guest {}",
                    word, fmt::join(kGuestPeers, ", ")));
  }
  throw Failure(fmt::format("{}: {}; a target that is a path must be an existing directory", word,
                            error ? error.message() : "Not a directory"));
}

TargetSpec ParseMssdfs(const std::string& word) {
  TargetSpec target{word, Kind::kMssdfs, ""};
  for (std::string_view rest = std::string_view(word).substr(kOptionsPrefix.size());
       !rest.empty();) {
    const std::string_view option = rest.substr(0, rest.find(','));
    rest.remove_prefix(std::min(rest.size(), option.size() + 1));
    if (!option.starts_with("zone=")) {
      target.mount_options.append(target.mount_options.empty() ? "" : ",").append(option);
      continue;
    }
    const char* end =
        std::from_chars(option.begin() + option.find('=') + 1, option.end(), target.zone_percent)
            .ptr;
    if (std::string_view(end, option.end()) != "%" || target.zone_percent < 1 ||
        target.zone_percent > 100) {
      throw UsageError(fmt::format(
          "bad '{}': give a share of the data from 1% to 100%, as in zone=20%", option));
    }
  }
  return target;
}

TargetSpec ParseTarget(const std::string& word) {
  if (word == "mssdfs") return {word, Kind::kMssdfs, ""};
  if (word.starts_with(kOptionsPrefix)) return ParseMssdfs(word);
  if (word == "memenv") return {word, Kind::kMemEnv, ""};
  if (word == "limit") return {word, Kind::kLimit, ""};
  if (std::find(kGuestPeers.begin(), kGuestPeers.end(), word) == kGuestPeers.end()) {
    RequireDirectory(word);
    return {word, Kind::kDirectory, ""};
  }
  if (GuestAccelerator().empty()) {
    throw Failure(fmt::format(
        "target {0} exists only in the guest; put `mssdfs vm --` before this command, or write "
        "./{0} for a directory of that name",
        word));
  }
  return {word, Kind::kGuestPeer, ""};
}

bool IsMountOption(const std::string& word) {
  return word.find('=') != std::string::npos && word.find_first_of("/:") == std::string::npos;
}

// `name` is one of kGuestPeers, so the shell sees nothing of the user's.
std::string MountPeer(const std::string& name) {
  const std::string command = "mssdfs-peer " + name;
  FILE* output = popen(command.c_str(), "re");
  if (output == nullptr) throw Failure(fmt::format("cannot run `{}`: {}", command, ErrnoText()));
  std::string directory;
  for (int byte = 0; (byte = std::fgetc(output)) != EOF;) directory += static_cast<char>(byte);
  if (directory.ends_with('\n')) directory.pop_back();
  if (pclose(output) != 0 || directory.empty()) {
    throw Failure(fmt::format("`{}` did not mount the peer; run it alone to see why", command));
  }
  return directory;
}

}  // namespace

std::vector<TargetSpec> ParseTargets(const std::vector<std::string>& words) {
  std::vector<TargetSpec> targets;
  for (const std::string& word : words) {
    if (!targets.empty() && targets.back().name.starts_with(kOptionsPrefix) &&
        IsMountOption(word)) {
      targets.back() = ParseTarget(targets.back().name + "," + word);
    } else {
      targets.push_back(ParseTarget(word));
    }
  }
  return targets;
}

std::string DirectoryOfTarget(const TargetSpec& target) {
  return target.kind == Kind::kGuestPeer ? MountPeer(target.name) : target.name;
}

}  // namespace mssdfs
