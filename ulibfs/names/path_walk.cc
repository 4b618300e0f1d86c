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

Result<Node> LookUp(const Storage& storage, const Node& directory, std::string_view name) {
  const InodeCold& cold = directory.inode.cold;
  if (name.empty() || name == ".") return directory;
  if (name == "..") {
    Result<Node> parent = LoadNode(storage, cold.parent);
    // A removed directory may have outlived its parent, whose number may be another's by now.
    if (cold.links == 0 && (!parent.ok() || parent->inode.cold.generation != cold.reserved_end)) {
      return Error{ENOENT};
    }
    return parent;
  }
  if (cold.links == 0) return Error{ENOENT};
  if (name.size() > kMaxNameBytes) return Error{ENAMETOOLONG};
  const DirectoryEntry entry = TRY(DirectoryReader(storage, directory.inode.hot).Find(name));
  return entry.line == 0 ? Node{} : LoadNode(storage, entry.inode, entry.line);
}

Result<Node> PathWalk::Last() const {
  return ReadNode(storage_, place_.parent,
                  [&](const Node& directory) { return LookUp(storage_, directory, place_.name); });
}

[[gnu::noinline]] Result<std::string_view> PathWalk::Expand(const Node& link,
                                                            std::string_view rest) {
  if (++links_followed_ > kMaxLinksFollowed) return Error{ELOOP};
  const auto target = [&](const Node& now) { return LoadLinkTarget(storage_, now.inode.hot); };
  expanded_ = TRY(ReadNode(storage_, link, target)).append(rest);
  if (caller_.grafted && expanded_.front() == '/') return Leave(expanded_);
  return std::string_view(expanded_);
}

[[gnu::noinline]] Status PathWalk::Walk(std::string_view text) {
  while (true) {
    if (text.front() == '/') {
      place_.parent = TRY(LoadNode(storage_, InodeNumber::kRoot));
      text = SkipSlashes(text);
    }
    place_.name = text.substr(0, text.find('/'));
    const std::string_view rest = text.substr(place_.name.size());
    place_.trailing_slash = !rest.empty();
    if (!place_.parent.is_directory()) return Error{ENOTDIR};
    if (text.empty()) return {};
    TRY(caller_.Permit(place_.parent.inode.cold, X_OK));
    if (caller_.grafted && place_.parent.number == InodeNumber::kRoot && place_.name == "..")
      return Leave(text);
    text = SkipSlashes(rest);
    if (text.empty()) return {};

    const Node next = TRY(Last());
    if (!next.exists()) return Error{ENOENT};
    if (S_ISLNK(next.inode.cold.mode)) {
      text = TRY(Expand(next, rest));
    } else {
      place_.parent = next;
    }
  }
}

Status PathWalk::ToParent(const Path& path) {
  if (path.text.data() == nullptr) return Error{EFAULT, "the path is a null pointer"};
  if (path.text.empty()) return Error{ENOENT};
  if (path.text.size() >= kMaxPathBytes) return Error{ENAMETOOLONG};
  if (path.text.front() != '/') {
    if (!path.base.exists()) return Error{EBADF};
    place_.parent = path.base;
  }
  return Walk(path.text);
}

// Flat, since each call would copy a Node, and stall on the stores that had just made it. Walk and
// Expand stay out of line: within it, GCC 12 falsely warns of an overread.
[[gnu::flatten]] Result<Node> PathWalk::ToEnd(const Path& path, Follow follow, Intent intent) {
  const bool creating = intent == Intent::kCreate;
  TRY(ToParent(path));
  while (true) {
    if (creating && place_.is_name() && place_.trailing_slash) return Error{EISDIR};
    const Node node = TRY(Last());
    if (!node.exists()) return creating ? Result<Node>(node) : Error{ENOENT};
    if (!S_ISLNK(node.inode.cold.mode) || (follow == Follow::kNo && !place_.trailing_slash)) {
      if (place_.trailing_slash && !node.is_directory()) return Error{ENOTDIR};
      return node;
    }
    TRY(Walk(TRY(Expand(node, place_.trailing_slash ? "/" : ""))));
  }
}

}  // namespace mssdfs
