#include "tools/crashtest/threads/look.h"

#include <fmt/core.h>

#include "tools/crashtest/prng.h"

namespace mssdfs::crashtest {
namespace {

std::string OfStatus(uint32_t mode, uint64_t links) {
  return fmt::format("mode {:o} and {} links", mode, links);
}

std::string OfBytes(std::string_view bytes) {
  uint64_t hash = 0;
  for (const char byte : bytes) hash = Mix(hash, byte);
  return fmt::format("{} bytes with the hash {:x}", bytes.size(), hash);
}

}  // namespace

std::string ToText(const Look& look) {
  if (look.kind == Look::kRead) return fmt::format("pread(fd{}, all)", look.slot);
  return fmt::format("{}({})", look.kind == Look::kStat ? "lstat" : "list", look.path);
}

Answer Ask(ulibfs_volume* volume, const Slots& slots, const Look& look) {
  if (look.kind == Look::kStat) {
    struct stat status {};
    if (ulibfs_lstat(volume, look.path.c_str(), &status) != 0) return std::nullopt;
    return OfStatus(status.st_mode, status.st_nlink);
  }
  if (look.kind == Look::kRead) {
    constexpr size_t kLargerThanAnyRace = 256 * kKiB;
    std::string bytes(kLargerThanAnyRace, '?');
    const ssize_t count =
        ulibfs_pread(volume, slots.at(look.slot).fd, bytes.data(), bytes.size(), 0);
    if (count < 0) return std::nullopt;
    return OfBytes({bytes.data(), static_cast<size_t>(count)});
  }
  const auto paths = ListDirectory(volume, look.path);
  if (!paths) return std::nullopt;
  std::string text;
  for (const std::string& path : *paths) text += path + " ";
  return text;
}

Answer Ask(const Model& model, const Look& look) {
  const Tree& tree = model.tree();
  if (look.kind == Look::kRead) {
    if (model.NodeIn(look.slot) == 0) return std::nullopt;
    return OfBytes(*tree.nodes.at(model.NodeIn(look.slot)).bytes);
  }
  const auto name = tree.names.find(look.path);
  if (name == tree.names.end()) return std::nullopt;
  const Tree::Node& node = tree.nodes.at(name->second);
  return look.kind == Look::kStat ? OfStatus(node.mode, node.links) : "";
}

}  // namespace mssdfs::crashtest
