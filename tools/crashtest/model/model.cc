#include "tools/crashtest/model/model.h"

#include <algorithm>
#include <cstdio>
#include <utility>

#include "ulibfs/format/acl.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs::crashtest {
namespace {

constexpr Interval kAllBytes{0, UINT64_MAX};
const std::string kAccessAcl(kAccessAclName);
const std::string kDefaultAcl(kDefaultAclName);

std::string ParentOf(const std::string& path) {
  return path.substr(0, std::max<size_t>(path.rfind('/'), 1));
}

bool Inside(const std::string& path, const std::string& directory) {
  return path.starts_with(directory + "/");
}

}  // namespace

Model::Model() : tree_{{{"/", 1}}, {{1, {S_IFDIR | kDirectoryMode, 2}}}} {}

Model::Model(Tree tree) : tree_(std::move(tree)) {}

uint64_t Model::SizeIn(int slot) const {
  return NodeIn(slot) == 0 ? 0 : tree_.nodes.at(NodeIn(slot)).bytes->size();
}

uint64_t Model::MappedIn(int slot) const {
  const Mapped& mapped = mappings_.at(slot);
  return mapped.node == 0 ? 0 : std::min(mapped.bytes, tree_.nodes.at(mapped.node).bytes->size());
}

uint64_t Model::Find(const std::string& path) const {
  const auto name = tree_.names.find(path);
  return name == tree_.names.end() ? 0 : name->second;
}

bool Model::Is(uint32_t type, uint64_t node) const {
  return node != 0 && (tree_.nodes.at(node).mode & S_IFMT) == type;
}

bool Model::CanCreate(const std::string& path) const {
  return Find(path) == 0 && Is(S_IFDIR, Find(ParentOf(path)));
}

bool Model::HasChildren(const std::string& path) const {
  const auto next = tree_.names.lower_bound(path + "/");
  return next != tree_.names.end() && Inside(next->first, path);
}

uint64_t Model::NewNode(const std::string& directory, uint32_t mode, int64_t now) {
  const uint64_t number = tree_.nodes.rbegin()->first + 1;
  Tree::Node& node = tree_.nodes[number];
  node.mode = mode;
  const auto& inherited = tree_.nodes.at(Find(directory)).xattrs;
  if (const auto acl = inherited.find(kDefaultAcl); acl != inherited.end() && !S_ISLNK(mode)) {
    node.mode &= S_IFMT | ModeOfAcl(acl->second);
    node.xattrs[kAccessAcl] = AclWithMode(node.mode);
    if (S_ISDIR(mode)) node.xattrs.insert(*acl);
  }
  if (S_ISDIR(mode)) {
    node.links = 1;
  } else {
    node.modified = node.accessed = now;
  }
  return number;
}

void Model::AddName(const std::string& path, uint64_t node) {
  tree_.names[path] = node;
  tree_.nodes.at(node).links++;
  if (Is(S_IFDIR, node)) tree_.nodes.at(Find(ParentOf(path))).links++;
}

void Model::RemoveName(const std::string& path) {
  const uint64_t node = Find(path);
  tree_.nodes.at(node).links--;
  if (Is(S_IFDIR, node)) tree_.nodes.at(Find(ParentOf(path))).links--;
  tree_.names.erase(path);
}

// Removes a name and those below it, and returns them without `path` in front.
std::map<std::string, uint64_t> Model::Detach(const std::string& path) {
  std::map<std::string, uint64_t> detached;
  for (const auto& [name, node] : tree_.names) {
    if (name == path || Inside(name, path)) detached[name.substr(path.size())] = node;
  }
  for (auto name = detached.rbegin(); name != detached.rend(); ++name) {
    RemoveName(path + name->first);
  }
  return detached;
}

// Earlier trees keep the old content.
std::string& Model::Rewrite(uint64_t node, int64_t now) {
  Tree::Node& file = tree_.nodes.at(node);
  const auto copy = std::make_shared<std::string>(*file.bytes);
  file.bytes = copy;
  file.modified = now;
  return *copy;
}

void Model::NoteDurable(uint64_t node, Interval bytes) {
  auto& unsynced = tree_.nodes.at(node).unsynced;
  unsynced.erase(unsynced.lower_bound(bytes.begin), unsynced.lower_bound(bytes.end));
}

bool Model::ApplyToMapping(const Operation& operation, const std::string& payload) {
  Mapped& mapped = mappings_.at(operation.slot);
  if (operation.kind == Operation::kMap) {
    if (mapped.node != 0 || NodeIn(operation.slot) == 0) return false;
    mapped = {NodeIn(operation.slot), operation.length};
    return true;
  }
  if (mapped.node == 0) return false;
  if (operation.kind != Operation::kStore) {
    NoteDurable(mapped.node, {0, AlignUp(mapped.bytes, kPageBytes)});
    if (operation.kind == Operation::kUnmap) mapped = {};
    return true;
  }
  if (operation.offset + operation.length > MappedIn(operation.slot)) return false;
  std::string& bytes = Rewrite(mapped.node, 0);
  for (uint64_t at = operation.offset; at < operation.offset + operation.length; at++) {
    tree_.nodes.at(mapped.node).unsynced.emplace(at, bytes[at]);
  }
  bytes.replace(operation.offset, payload.size(), payload);
  return true;
}

bool Model::ApplyOpen(const Operation& operation, int64_t now) {
  uint64_t& slot = slots_.at(operation.slot);
  const uint64_t found = Find(operation.path);
  slot = 0;
  if ((operation.flags & O_TMPFILE) == O_TMPFILE) {
    if (!Is(S_IFDIR, found)) return false;
    slot = NewNode(operation.path, S_IFREG | kFileMode, now);
    never_named_.insert(slot);
  } else if (Is(S_IFREG, found)) {
    slot = found;
    if ((operation.flags & O_TRUNC) != 0) {
      Rewrite(slot, now).clear();
      NoteDurable(slot, kAllBytes);
    }
  } else if ((operation.flags & O_CREAT) != 0 && CanCreate(operation.path)) {
    slot = NewNode(ParentOf(operation.path), S_IFREG | kFileMode, now);
    AddName(operation.path, slot);
  }
  return slot != 0;
}

bool Model::ApplySwap(const Operation& operation, int64_t now) {
  const uint64_t node = NodeIn(operation.slot);
  const uint64_t other = NodeIn(operation.other_slot);
  const Interval mine{operation.offset, operation.offset + operation.length};
  const Interval theirs{operation.other_offset, operation.other_offset + operation.length};
  if (mine.end > SizeIn(operation.slot) || theirs.end > SizeIn(operation.other_slot) ||
      (node == other && !mine.Within(theirs).empty())) {
    return false;
  }
  std::string& a = Rewrite(node, now);
  std::string& b = node == other ? a : Rewrite(other, now);
  std::swap_ranges(a.data() + mine.begin, a.data() + mine.end, b.data() + theirs.begin);
  NoteDurable(node, mine);
  NoteDurable(other, theirs);
  return true;
}

bool Model::ApplyClone(const Operation& operation, int64_t now) {
  const uint64_t node = NodeIn(operation.slot);
  const uint64_t other = NodeIn(operation.other_slot);
  const uint64_t size = SizeIn(operation.other_slot);
  const Interval theirs{operation.other_offset,
                        operation.length != 0 ? operation.other_offset + operation.length : size};
  if (other == 0 || theirs.begin > size || theirs.end > size) return false;
  const Interval mine = Interval::Of(operation.offset, theirs.size());
  if ((mine.size() % kPageBytes != 0 &&
       (theirs.end != size || mine.end < SizeIn(operation.slot))) ||
      (node == other && !mine.Outer(kPageBytes).Within(theirs.Outer(kPageBytes)).empty())) {
    return false;
  }
  if (mine.empty()) return true;
  const std::string cloned = tree_.nodes.at(other).bytes->substr(theirs.begin, theirs.size());
  std::string& bytes = Rewrite(node, now);
  bytes.resize(std::max(bytes.size(), mine.end));
  bytes.replace(mine.begin, mine.size(), cloned);
  NoteDurable(node, mine);
  return true;
}

bool Model::ApplyToOpenFile(const Operation& operation, const std::string& payload, int64_t now) {
  const uint64_t node = NodeIn(operation.slot);
  if (node == 0) return false;
  Tree::Node& file = tree_.nodes.at(node);
  const uint64_t end = operation.offset + operation.length;
  switch (operation.kind) {
    case Operation::kClone:
      return ApplyClone(operation, now);
    case Operation::kClose:
      slots_.at(operation.slot) = 0;
      return true;
    case Operation::kWrite: {
      std::string& bytes = Rewrite(node, now);
      bytes.resize(std::max(bytes.size(), end));
      bytes.replace(operation.offset, payload.size(), payload);
      NoteDurable(node, {operation.offset, end});
      return true;
    }
    case Operation::kTruncate:
      Rewrite(node, now).resize(operation.length);
      NoteDurable(node, {operation.length, UINT64_MAX});
      return true;
    case Operation::kFsync:
      NoteDurable(node, kAllBytes);
      return true;
    case Operation::kFallocate: {
      std::string& bytes = Rewrite(node, now);
      if ((operation.flags & FALLOC_FL_KEEP_SIZE) == 0) bytes.resize(std::max(bytes.size(), end));
      if ((operation.flags & ~FALLOC_FL_KEEP_SIZE) != 0 && operation.offset < bytes.size()) {
        std::fill(&bytes[operation.offset], &bytes[std::min(end, bytes.size())], '\0');
        NoteDurable(node, {operation.offset, end});
      }
      return true;
    }
    case Operation::kSetTimes:
      file.modified = file.accessed = operation.offset;
      return true;
    case Operation::kSetAcl:
    case Operation::kChmod:
      file.mode = S_IFREG | operation.flags;
      if (operation.kind == Operation::kSetAcl || file.xattrs.contains(kAccessAcl))
        file.xattrs[kAccessAcl] = AclWithMode(file.mode);
      return true;
    case Operation::kSetXattr:
      file.xattrs[operation.source] = payload;
      return true;
    case Operation::kRemoveXattr:
      return file.xattrs.erase(operation.source) != 0;
    case Operation::kLinkOpenFile:
      if (!CanCreate(operation.path) || (file.links == 0 && never_named_.erase(node) == 0)) {
        return false;
      }
      AddName(operation.path, node);
      return true;
    default:
      return ApplySwap(operation, now);
  }
}

bool Model::ApplyRename(const Operation& operation, int64_t now) {
  const std::string& from = operation.source;
  const std::string& to = operation.path;
  const uint64_t moved = Find(from);
  const uint64_t replaced = Find(to);
  const bool exchange = operation.flags == RENAME_EXCHANGE;
  if (moved == 0 || Inside(to, from) || Inside(from, to)) return false;
  if (moved == replaced) return true;
  if (replaced == 0 && (exchange || !CanCreate(to))) return false;
  if (replaced != 0 && !exchange &&
      (Is(S_IFDIR, moved) != Is(S_IFDIR, replaced) || HasChildren(to))) {
    return false;
  }
  const auto going = Detach(from);
  const auto coming = Detach(to);
  for (const auto& [name, node] : going) AddName(to + name, node);
  if (exchange) {
    for (const auto& [name, node] : coming) AddName(from + name, node);
  }
  if (operation.flags == RENAME_WHITEOUT) AddName(from, NewNode(ParentOf(from), S_IFCHR, now));
  return true;
}

bool Model::Apply(const Operation& operation, const std::string& payload, int64_t now) {
  const bool succeeds = ApplyCall(operation, payload, now);
  // A mapping may stamp its file at any time.
  for (const Mapped& mapped : mappings_) {
    if (mapped.node != 0) tree_.nodes.at(mapped.node).modified.reset();
  }
  return succeeds;
}

void Model::ApplyUnfinishedWrite(const Operation& write, const std::string& payload, int64_t now,
                                 Unfinished progress) {
  if (NodeIn(write.slot) == 0) return;
  Tree::Node& file = tree_.nodes.at(NodeIn(write.slot));
  const bool stamped = file.modified == now;
  uint64_t torn = 0;
  for (; progress.tears && torn < write.length && write.offset + torn < file.bytes->size();
       torn++) {
    file.unsynced.emplace(write.offset + torn, payload[torn]);
  }
  if (progress.committed) {
    Apply(Write(write.slot, write.offset + torn, write.length - torn), payload.substr(torn), now);
  }
  if (!stamped) file.modified.reset();
}

void Model::Unmount() {
  for (int slot = 0; slot < kSlots; slot++) ApplyToMapping(Unmap(slot), "");
}

bool Model::ApplyCall(const Operation& operation, const std::string& payload, int64_t now) {
  const std::string& path = operation.path;
  switch (operation.kind) {
    case Operation::kMap:
    case Operation::kStore:
    case Operation::kMsync:
    case Operation::kUnmap:
      return ApplyToMapping(operation, payload);
    case Operation::kOpen:
      return ApplyOpen(operation, now);
    case Operation::kWriteBack:
    case Operation::kShare:
      return operation.flags != 0 || NodeIn(operation.slot) != 0;
    case Operation::kCompact:
    case Operation::kEvict:
    case Operation::kSeal:
    case Operation::kHandOff:
      return true;
    case Operation::kRename:
      return ApplyRename(operation, now);
    case Operation::kSetDefaultAcl:
      if (!Is(S_IFDIR, Find(path))) return false;
      tree_.nodes.at(Find(path)).xattrs[kDefaultAcl] = AclWithMode(operation.flags);
      return true;
    case Operation::kMkdir:
      if (!CanCreate(path)) return false;
      AddName(path, NewNode(ParentOf(path), S_IFDIR | kDirectoryMode, now));
      return true;
    case Operation::kMknod:
      if (!CanCreate(path)) return false;
      AddName(path, NewNode(ParentOf(path), operation.flags | kFileMode, now));
      return true;
    case Operation::kSymlink:
      if (!CanCreate(path)) return false;
      AddName(path, NewNode(ParentOf(path), S_IFLNK | 0777, now));
      Rewrite(Find(path), now) = operation.source;
      return true;
    case Operation::kLink: {
      const uint64_t node = Find(operation.source);
      if (node == 0 || Is(S_IFDIR, node) || !CanCreate(path)) return false;
      AddName(path, node);
      return true;
    }
    case Operation::kRmdir:
    case Operation::kUnlink:
      if (Find(path) == 0 || HasChildren(path) ||
          Is(S_IFDIR, Find(path)) != (operation.kind == Operation::kRmdir)) {
        return false;
      }
      RemoveName(path);
      return true;
    default:
      return ApplyToOpenFile(operation, payload, now);
  }
}

}  // namespace mssdfs::crashtest
