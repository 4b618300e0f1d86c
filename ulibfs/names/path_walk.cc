#include "ulibfs/names/path_walk.h"

#include "ulibfs/names/directory.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

constexpr int kMaxLinksFollowed = 40;

std::string_view SkipSlashes(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of('/'), text.size()));
}

}  // namespace

Error PathWalk::Leave(std::string_view rest) {
  way_out_ = rest;
  return {EREMOTE, "the path leads out of the volume"};
}

Status LookUp(const Storage& storage, const Node& directory, std::string_view name, Node& found) {
  const InodeCold& cold = directory.inode.cold;
  if (name.empty() || name == ".") {
    found = directory;
    return {};
  }
  if (name == "..") {
    const Status loaded = LoadNode(storage, cold.parent, found);
    // A removed directory may have outlived its parent, whose number may be another's by now.
    if (cold.links == 0 && (!loaded.ok() || found.inode.cold.generation != cold.reserved_end)) {
      return Error{ENOENT};
    }
    return loaded;
  }
  if (cold.links == 0) return Error{ENOENT};
  if (name.size() > kMaxNameBytes) return Error{ENAMETOOLONG};
  const DirectoryEntry entry = TRY(DirectoryReader(storage, directory.inode.hot).Find(name));
  found.line = entry.line;
  if (entry.line != 0) return LoadNode(storage, entry.inode, found);
  found.Forget();
  return {};
}

Status PathWalk::Last() {
  return ReadNode(storage_, place_.parent, [&](const Node& directory) {
    return LookUp(storage_, directory, place_.name, node_);
  });
}

Result<std::string_view> PathWalk::Expand(const Node& link, std::string_view rest) {
  if (++links_followed_ > kMaxLinksFollowed) return Error{ELOOP};
  const auto target = [&](const Node& now) { return LoadLinkTarget(storage_, now.inode.hot); };
  expanded_ = TRY(ReadNode(storage_, link, target)).append(rest);
  if (caller_.grafted && expanded_.front() == '/') return Leave(expanded_);
  return std::string_view(expanded_);
}

Status PathWalk::Walk(std::string_view text) {
  while (true) {
    if (text.front() == '/') {
      TRY(LoadNode(storage_, InodeNumber::kRoot, place_.parent));
      text = SkipSlashes(text);
    }
    place_.name = text.substr(0, text.find('/'));
    const std::string_view rest = text.substr(place_.name.size());
    place_.trailing_slash = !rest.empty();
    if (!place_.parent.is_directory()) return Error{ENOTDIR};
    if (text.empty()) return {};
    TRY(Permit(storage_, caller_, place_.parent, X_OK));
    if (caller_.grafted && place_.parent.number == InodeNumber::kRoot && place_.name == "..")
      return Leave(text);
    text = SkipSlashes(rest);
    if (text.empty()) return {};

    TRY(Last());
    const Node& next = node_;
    if (!next.exists()) return Error{ENOENT};
    if (S_ISLNK(next.inode.cold.mode)) {
      text = TRY(Expand(next, rest));
    } else {
      place_.parent = next;
    }
  }
}

Status PathWalk::ToParent(const Path& path) {
  TRY(path.FindBase(place_.parent));
  if (path.text.data() == nullptr) return Error{EFAULT, "the path is a null pointer"};
  if (path.text.empty()) return Error{ENOENT};
  if (path.text.size() >= kMaxPathBytes) return Error{ENAMETOOLONG};
  if (path.text.front() != '/' && !place_.parent.exists()) return Error{EBADF};
  return Walk(path.text);
}

Status PathWalk::ToEnd(const Path& path, Follow follow, Intent intent) {
  const bool creating = intent == Intent::kCreate;
  TRY(ToParent(path));
  while (true) {
    if (creating && place_.is_name() && place_.trailing_slash) return Error{EISDIR};
    TRY(Last());
    const Node& node = node_;
    if (!node.exists()) return creating ? Status() : Error{ENOENT};
    if (!S_ISLNK(node.inode.cold.mode) || (follow == Follow::kNo && !place_.trailing_slash)) {
      if (place_.trailing_slash && !node.is_directory()) return Error{ENOTDIR};
      return {};
    }
    TRY(Walk(TRY(Expand(node, place_.trailing_slash ? "/" : ""))));
  }
}

}  // namespace mssdfs
