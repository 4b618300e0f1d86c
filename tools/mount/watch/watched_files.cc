#include "tools/mount/watch/watched_files.h"

#include <algorithm>
#include <climits>

#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {
namespace {

using EventKind = MountEvent::Kind;

// Nobody watches this directory, so a file that is reached through it reports only to its own
// watchers.
constexpr FileId kPhantomDirectory = PhantomId(1);

Echo::Route PhantomRoute() {
  return {{FileId::kRoot, ".mssdfs-echo", {kPhantomDirectory, S_IFDIR}}};
}

}  // namespace

void WatchedFiles::Add(FileId id) {
  if (const auto known = watches_.find(id); known != watches_.end()) {
    known->second.added = SteadyNow();
    return;
  }
  struct stat status = {};
  if (!engine_.Call(request::Stat{Target::Inode(id), &status}).ok()) return;
  Mounts& mounts = engine_.mounts();
  if (watches_.empty()) {
    mounts.own().watched.Clear();
    mounts.SetRole(Mounts::kWatches, true);
  }
  mounts.own().watched.Add(NumberOf(id));
  watches_.try_emplace(id);
  if (S_ISDIR(status.st_mode)) {
    ListEntries(id);
    RouteTo(id);
  }
  watches_[id].added = SteadyNow();
}

void WatchedFiles::ListEntries(FileId directory) {
  const Result<int> opened = engine_.Call(request::OpenById{directory, O_RDONLY | O_DIRECTORY});
  if (!opened.ok()) return;
  const VolumeFd fd(engine_, *opened);
  std::vector<char> listed(64 * sizeof(dirent));
  while (true) {
    const Result<uint64_t> end =
        engine_.Call(request::List{fd.get(), {listed.data(), listed.size()}});
    if (!end.ok() || *end == 0) return;
    for (uint64_t at = 0; at < *end;) {
      const auto& entry = *reinterpret_cast<const dirent*>(listed.data() + at);
      if (const std::string name = entry.d_name; name != "." && name != "..")
        AddName(InodeNumber{static_cast<uint32_t>(entry.d_ino)}, {directory, name});
      at += entry.d_reclen;
    }
  }
}

std::vector<FileId> WatchedFiles::Missing(const std::set<InodeNumber>& present,
                                          int64_t time) const {
  std::vector<FileId> missing;
  for (const auto& [id, watch] : watches_) {
    if (watch.added < time && !present.contains(NumberOf(id))) missing.push_back(id);
  }
  return missing;
}

// Bits of the filter may be shared, so they stay. They cost a message, but no echo.
void WatchedFiles::Remove(FileId id) {
  const auto watch = watches_.extract(id);
  if (!watch) return;
  for (const InodeNumber inode : watch.mapped().entries) {
    for (auto [name, end] = names_.equal_range(inode); name != end;)
      name = name->second.directory == id ? names_.erase(name) : std::next(name);
  }
  places_.erase(id);
  if (!watches_.empty()) return;
  engine_.mounts().SetRole(Mounts::kWatches, false);
  places_.clear();
}

void WatchedFiles::AddName(InodeNumber inode, const Name& name) {
  const auto watch = watches_.find(name.directory);
  if (watch == watches_.end()) return;
  RemoveName(inode, name);
  names_.emplace(inode, name);
  watch->second.entries.insert(inode);
  engine_.mounts().own().watched.Add(inode);
}

void WatchedFiles::RemoveName(InodeNumber inode, const Name& name) {
  const auto watch = watches_.find(name.directory);
  if (watch == watches_.end()) return;
  bool has_another = false;
  for (auto [each, end] = names_.equal_range(inode); each != end;) {
    const bool same = each->second == name;
    has_another |= !same && each->second.directory == name.directory;
    each = same ? names_.erase(each) : std::next(each);
  }
  if (!has_another) watch->second.entries.erase(inode);
}

MountEvent::Node WatchedFiles::PhantomFor(MountEvent::Node node) {
  if (node.id == FileId{}) return node;
  phantoms_ = std::max(phantoms_ + 1, 2U);
  return {PhantomId(phantoms_), static_cast<uint32_t>(S_ISDIR(node.mode) ? S_IFDIR : S_IFREG)};
}

std::vector<Echo> WatchedFiles::Follow(const MountEvent& event) {
  return event.name.directory != FileId{} ? FollowNames(event) : EchoesOfFile(event);
}

std::vector<Echo> WatchedFiles::FollowNames(const MountEvent& event) {
  const Name name{event.name.directory, event.name.text.data()};
  const Name new_name{event.new_name.directory, event.new_name.text.data()};
  const bool exchange = (event.rename_flags & RENAME_EXCHANGE) != 0;
  const auto arrive = [&](FileId id, const Name& at) {
    AddName(NumberOf(id), at);
    if (const auto place = places_.find(id); place != places_.end()) place->second = at;
  };
  event.kind == EventKind::kCreate ? arrive(event.file.id, name)
                                   : RemoveName(NumberOf(event.file.id), name);
  if (event.kind == EventKind::kRename) {
    RemoveName(NumberOf(event.replaced.id), new_name);
    arrive(event.file.id, new_name);
    if (exchange) arrive(event.replaced.id, name);
  }

  const auto watched = [&](FileId id) { return watches_.contains(id); };
  if (event.own || std::ranges::none_of(std::array{name.directory, new_name.directory,
                                                   event.file.id, event.replaced.id},
                                        watched)) {
    return {};
  }
  Echo echo{.kind = event.kind, .exchange = exchange};
  if (event.kind == EventKind::kCreate) echo.made = PhantomFor(event.file);
  echo.route = RouteTo(name, event.kind == EventKind::kCreate ? MountEvent::Node{} : event.file);
  if (event.kind == EventKind::kRename) echo.new_route = RouteTo(new_name, event.replaced);
  std::vector<Echo> echoes = {echo};
  // A watched file that gains a link reports that itself, which its phantom cannot.
  if (event.kind == EventKind::kCreate && watched(event.file.id) && !S_ISDIR(event.file.mode))
    echoes.push_back({EventKind::kAttributes, RouteTo({kPhantomDirectory, "file"}, event.file)});
  return echoes;
}

// An event does not say which of a file's names was used, so each one reports.
std::vector<Echo> WatchedFiles::EchoesOfFile(const MountEvent& event) {
  const MountEvent::Node file = event.file;
  std::vector<Echo> echoes;
  for (auto [name, end] = names_.equal_range(NumberOf(file.id)); name != end; ++name)
    echoes.push_back({event.kind, RouteTo(name->second, file)});
  if (echoes.empty() && watches_.contains(file.id)) {
    echoes.push_back({event.kind, S_ISDIR(file.mode) ? RouteTo(file.id)
                                                     : RouteTo({kPhantomDirectory, "file"}, file)});
  }
  return echoes;
}

bool WatchedFiles::Leads(const Name& name, FileId id) const {
  FileId found{};
  struct stat status = {};
  const Target target = Target::In(name.directory, name.text.c_str(), AT_SYMLINK_NOFOLLOW);
  return engine_.Call(request::Identify{target, &found, &status}).ok() && found == id;
}

Result<WatchedFiles::Name> WatchedFiles::SearchForName(FileId directory) const {
  const int opened = TRY(engine_.Call(request::OpenById{directory, O_PATH}));
  const VolumeFd fd(engine_, opened);
  std::string path(PATH_MAX, '\0');
  TRY(engine_.Call(request::PathOf{fd.get(), {path.data(), path.size() - 1}}));
  Name name{{}, path.c_str() + path.rfind('/') + 1};
  struct stat status = {};
  TRY(engine_.Call(request::Identify{Target::In(directory, "..", 0), &name.directory, &status}));
  if (!Leads(name, directory)) return Error{ENOENT};
  return name;
}

Echo::Route WatchedFiles::RouteTo(FileId directory) {
  // Places that are out of date can form a loop.
  constexpr size_t kMostSteps = PATH_MAX / 2;
  constexpr size_t kMostSparePlaces = 1 << 16;
  if (places_.size() > watches_.size() + kMostSparePlaces)
    std::erase_if(places_, [&](const auto& place) { return !watches_.contains(place.first); });
  Echo::Route route;
  for (FileId id = directory; id != FileId::kRoot; id = route.back().directory) {
    if (IsPhantom(id) || route.size() == kMostSteps) return PhantomRoute();
    auto place = places_.find(id);
    if (place == places_.end() || !Leads(place->second, id)) {
      if (const Result<Name> name = SearchForName(id); name.ok())
        place = places_.insert_or_assign(id, *name).first;
    }
    if (place == places_.end()) return PhantomRoute();
    route.push_back({place->second.directory, place->second.text, {id, S_IFDIR}});
  }
  std::ranges::reverse(route);
  return route;
}

Echo::Route WatchedFiles::RouteTo(const Name& name, MountEvent::Node node) {
  Echo::Route route = RouteTo(name.directory);
  route.push_back({route.empty() ? FileId::kRoot : route.back().node.id, name.text, node});
  return route;
}

}  // namespace mssdfs::fuse
