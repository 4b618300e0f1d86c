#include <dirent.h>

#include <algorithm>
#include <map>
#include <set>
#include <unordered_map>

#include "ulibfs/check/survey.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

// A name of each directory, and of each file that is asked for.
class Paths {
 public:
  Status Find(const Storage& storage, const std::set<InodeNumber>& files) {
    for (std::vector<InodeNumber> waiting{InodeNumber::kRoot}; !waiting.empty();) {
      const InodeNumber directory = waiting.back();
      waiting.pop_back();
      const InodeHot hot = TRY(storage.inodes().Load(directory)).hot;
      const DirectoryReader reader(storage, hot);
      for (ListedEntry entry = TRY(reader.Next(1)); entry.line != 0;
           entry = TRY(reader.Next(entry.line + 1))) {
        const bool is_directory = entry.type == DT_DIR;
        if (entry.inode == InodeNumber::kRoot || (!is_directory && !files.contains(entry.inode))) {
          continue;
        }
        const bool is_new = names_.try_emplace(entry.inode, directory, entry.name()).second;
        if (is_new && is_directory) waiting.push_back(entry.inode);
      }
    }
    return {};
  }

  // Empty if the inode has no name.
  std::string Of(InodeNumber inode) const {
    if (inode == InodeNumber::kRoot) return "/";
    const auto found = names_.find(inode);
    return found == names_.end() ? "" : Of(found->second.first, found->second.second);
  }

  std::string Of(InodeNumber directory, const std::string& name) const {
    std::string path = "/" + name;
    for (auto up = names_.find(directory); up != names_.end(); up = names_.find(up->second.first)) {
      path.insert(0, "/" + up->second.second);
    }
    return path;
  }

 private:
  std::unordered_map<InodeNumber, std::pair<InodeNumber, std::string>> names_;
};

// All that happened to one inode.
struct Harms {
  const Findings::Harm* worst = nullptr;
  std::vector<const Findings::Harm*> lost_names;
  bool moved = false;
};

}  // namespace

std::vector<Loss> NameLosses(const Survey& survey) {
  std::vector<Loss> losses;
  std::map<InodeNumber, Harms> by_inode;
  std::set<InodeNumber> harmed;
  for (const Findings::Harm& harm : survey.findings.harms()) {
    Harms& harms = by_inode[harm.inode];
    if (harms.worst == nullptr || harm.fate > harms.worst->fate) harms.worst = &harm;
    if (harm.directory != InodeNumber::kNone) harms.lost_names.push_back(&harm);
    harms.moved |= harm.fate == Loss::Fate::kMoved;
    harmed.insert(harm.inode);
  }
  if (harmed.empty()) return losses;
  Paths paths;
  // If mending could not finish, the tree may not be sound, and some paths stay unknown.
  Ignore(paths.Find(survey.storage, harmed));
  for (const auto& [inode, harms] : by_inode) {
    Loss loss{harms.worst->fate, inode, harms.worst->why, {}, {}};
    // The number of a lost inode may be lost+found's by now.
    if (loss.fate != Loss::Fate::kLost) {
      (harms.moved ? loss.new_path : loss.path) = paths.Of(inode);
      // A file that was deleted while it was open is no loss.
      const bool nameless = loss.path.empty() && loss.new_path.empty();
      const auto cold = survey.storage.memory().Load<InodeCold>(ColdAddress(inode));
      if (nameless && cold.ok() && cold->links == 0) continue;
    }
    if (harms.lost_names.empty()) losses.push_back(loss);
    for (const Findings::Harm* name : harms.lost_names) {
      loss.path = paths.Of(name->directory, name->name);
      losses.push_back(loss);
    }
  }
  std::stable_sort(losses.begin(), losses.end(),
                   [](const Loss& a, const Loss& b) { return a.fate > b.fate; });
  return losses;
}

}  // namespace mssdfs
