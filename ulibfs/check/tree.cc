#include <dirent.h>

#include <string>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/mapping.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

class TreeCheck {
 public:
  TreeCheck(Survey& survey, std::span<uint32_t> zeros)
      : survey_(survey), storage_(survey.storage), links_(zeros) {}

  Status Run() {
    TRY(Descend(InodeNumber::kRoot, InodeNumber::kRoot));
    // Directories go first, since they may name the files.
    for (const Pass pass : {Pass::kDirectories, Pass::kOthers}) {
      for (uint32_t raw = 0; (raw = survey_.inodes.Next(raw + 1)) < links_.size();) {
        if (links_[raw] == 0) TRY(Gather(InodeNumber{raw}, pass));
      }
    }
    TRY(survey_.ForEachInode([this](InodeNumber number, Inode& inode) -> Status {
      const uint32_t links = links_[Raw(number)];
      if (inode.cold.links == links) return {};
      survey_.findings.Report("inode {}: its link count is {}, and should be {}", Raw(number),
                              inode.cold.links, links);
      if (!S_ISDIR(inode.cold.mode)) {
        survey_.findings.Note({Loss::Fate::kSuspect, number,
                               links < inode.cold.links ? "it may have lost a name"
                                                        : "it may have another file's name too"});
      }
      inode.cold.links = links;
      inode.cold.flags = 0;
      return {};
    }));
    return lost_.empty() ? Status() : Shelter();
  }

 private:
  enum class Pass { kDirectories, kOthers };
  enum class Accept { kFree, kFreeOrDirectory };

  Result<InodeCold> Cold(InodeNumber number) const {
    return storage_.memory().Load<InodeCold>(ColdAddress(number));
  }

  // Counts the links to everything under a directory. `parent` is kNone if it is yet to get one.
  Status Descend(InodeNumber top, InodeNumber parent) {
    std::vector<std::pair<InodeNumber, InodeNumber>> waiting{{top, parent}};
    links_[Raw(top)] = 2;
    while (!waiting.empty()) {
      const InodeNumber directory = waiting.back().first;
      parent = waiting.back().second;
      waiting.pop_back();
      if (parent != InodeNumber::kNone && TRY(Cold(directory)).parent != parent) {
        survey_.findings.Report("directory {}: its parent should be {}", Raw(directory),
                                Raw(parent));
        TRY(survey_.findings.Fix(ColdAddress(directory) + offsetof(InodeCold, parent), parent));
      }
      const auto admit = [&](const DirectoryLine& entry, uint32_t line) -> Result<bool> {
        const InodeNumber child = entry.inode;
        if (!S_ISDIR(TRY(Cold(child)).mode)) return ++links_[Raw(child)] != 0;
        if (links_[Raw(child)] != 0 || TRY(HasBetterName(entry, directory, line))) return false;
        links_[Raw(child)] = 2;
        links_[Raw(directory)]++;
        waiting.emplace_back(child, directory);
        return true;
      };
      TRY(MendDirectory(survey_, directory, admit));
    }
    return {};
  }

  // Whether the directory that an entry names has an entry in its own parent too.
  Result<bool> HasBetterName(const DirectoryLine& entry, InodeNumber directory,
                             uint32_t line) const {
    const InodeNumber parent = TRY(Cold(entry.inode)).parent;
    if (parent == directory && entry.type == DT_DIR) return false;
    if (!survey_.inodes.Test(Raw(parent)) || !S_ISDIR(TRY(Cold(parent)).mode)) return false;
    bool found = false;
    TRY(ScanEntries(storage_, parent, [&](const DirectoryLine& other, uint32_t other_line) {
      found |= other.inode == entry.inode && other.type == DT_DIR &&
               (parent != directory || other_line != line);
    }));
    return found;
  }

  // Deleted while open: recovery frees it.
  bool AwaitsDeletion(InodeNumber number, const InodeCold& cold) const {
    return cold.links == 0 && survey_.unsettled.Test(Raw(number));
  }

  // The highest directory above this one that has no name either.
  Result<InodeNumber> LostAncestor(InodeNumber directory) {
    while (true) {
      climbed_.Set(Raw(directory));
      const InodeNumber parent = TRY(Cold(directory)).parent;
      if (!survey_.inodes.Test(Raw(parent)) || links_[Raw(parent)] != 0 ||
          climbed_.Test(Raw(parent))) {
        return directory;
      }
      const InodeCold cold = TRY(Cold(parent));
      if (!S_ISDIR(cold.mode) || AwaitsDeletion(parent, cold)) return directory;
      directory = parent;
    }
  }

  Status Gather(InodeNumber number, Pass pass) {
    const bool directories = pass == Pass::kDirectories;
    const InodeCold cold = TRY(Cold(number));
    if (S_ISDIR(cold.mode) != directories || AwaitsDeletion(number, cold)) return {};
    while (links_[Raw(number)] == 0) {
      const InodeNumber lost = directories ? TRY(LostAncestor(number)) : number;
      survey_.findings.Report("inode {}: it is an orphan, and belongs in lost+found", Raw(lost));
      survey_.findings.Note({Loss::Fate::kMoved, lost, "no directory names it"});
      lost_.push_back(lost);
      links_[Raw(lost)] = 1;
      if (directories) TRY(Descend(lost, InodeNumber::kNone));
    }
    return {};
  }

  // Adds a number to `name` until it is acceptable.
  Result<DirectoryEntry> FindName(InodeNumber directory, std::string& name, Accept accept) const {
    const InodeHot hot = TRY(storage_.inodes().Load(directory)).hot;
    const std::string stem = name;
    for (int number = 1;; number++) {
      const DirectoryEntry entry = TRY(DirectoryReader(storage_, hot).Find(name));
      if (entry.line == 0 ||
          (accept == Accept::kFreeOrDirectory && S_ISDIR(TRY(Cold(entry.inode)).mode)))
        return entry;
      name = fmt::format("{}.{}", stem, number);
    }
  }

  static Status Adopt(Transaction& transaction, DirectoryEditor& editor, InodeNumber parent,
                      const std::string& name, InodeNumber child) {
    InodeCold* cold = TRY(EditCold(transaction, child));
    TRY(editor.Insert(name, child, cold->mode));
    if (S_ISDIR(cold->mode)) {
      cold->parent = parent;
      TRY(EditCold(transaction, parent))->links++;
    }
    return {};
  }

  Result<InodeNumber> LostAndFound(Transaction& transaction) {
    std::string name = "lost+found";
    const DirectoryEntry entry = TRY(FindName(InodeNumber::kRoot, name, Accept::kFreeOrDirectory));
    if (entry.line != 0) return entry.inode;
    DirectoryEditor root(storage_, transaction, InodeNumber::kRoot);
    TRY(root.PrepareInsert(name));
    const InodeCold root_cold = TRY(Cold(InodeNumber::kRoot));
    Inode inode{};
    inode.hot.modified = inode.hot.changed = inode.cold.accessed = inode.cold.born = FileTimeNow();
    inode.cold.mode = S_IFDIR | 0700;
    inode.cold.links = 2;
    inode.cold.uid = root_cold.uid;
    inode.cold.gid = root_cold.gid;
    const InodeNumber number = TRY(storage_.inodes().Create(transaction, inode));
    TRY(Adopt(transaction, root, InodeNumber::kRoot, name, number));
    TRY(transaction.Commit());
    return number;
  }

  Status Shelter() {
    Transaction transaction(storage_.journals());
    const InodeNumber shelter = TRY(LostAndFound(transaction));
    DirectoryEditor editor(storage_, transaction, shelter);
    for (const InodeNumber lost : lost_) {
      std::string name = fmt::format("#{}", Raw(lost));
      TRY(FindName(shelter, name, Accept::kFree));
      TRY(editor.PrepareInsert(name));
      TRY(Adopt(transaction, editor, shelter, name, lost));
      TRY(transaction.Commit());
    }
    return {};
  }

  Survey& survey_;
  Storage& storage_;
  const std::span<uint32_t> links_;  // as counted; 0 for what has not been reached
  BitSet climbed_;
  std::vector<InodeNumber> lost_;
};

}  // namespace

// Inode numbers lie far apart, so most of the counts are never touched.
Status MendTree(Survey& survey) {
  const uint64_t count = survey.inodes.limit();
  const Mapping zeros = TRY(Mapping::OfZeros(AlignUp(count * sizeof(uint32_t), kPageBytes)));
  return TreeCheck(survey, {reinterpret_cast<uint32_t*>(zeros.data()), count}).Run();
}

}  // namespace mssdfs
