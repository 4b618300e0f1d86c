// Compares the files that survive a repair with those that were written.
#ifndef TESTS_FAULTS_DAMAGE_DATA_LOSS_H_
#define TESTS_FAULTS_DAMAGE_DATA_LOSS_H_

#include <map>
#include <set>
#include <string>
#include <vector>

#include "tests/faults/damage/targets.h"
#include "tests/faults/support/mounted.h"
#include "ulibfs/check/check.h"

namespace mssdfs {

struct Repaired {
  bool mended = false;
  bool forced = false;
  std::vector<Loss> losses;
};

// As `fsck --repair --force` does.
Result<Repaired> RepairImage(const Image& image);

// What corruptions hit directly. With no checksums, fsck cannot see all of that.
struct Hits {
  std::set<InodeNumber> inodes;
  bool logs = false;  // so a call that was interrupted may be lost
  bool everything = false;
};

struct LossCount {
  int files = 0;         // that are gone or differ, whether listed or not; directories aside
  int renamed = 0;       // whole, under another path
  std::string unlisted;  // the first that was neither listed nor hit, and what became of it
};

// A sound image, and all that is known of it.
class Original {
 public:
  explicit Original(FrozenImage frozen);

  Hits FindHits(const Image& corrupted) const;
  LossCount Compare(const Mounted& repaired, const std::vector<Loss>& losses,
                    const Hits& hits) const;

  FrozenImage image;
  Targets targets;

 private:
  struct File {
    InodeNumber inode;
    mode_t mode;
    size_t digest;  // of its size, bytes, target and extended attributes
  };
  using Files = std::map<std::string, File>;

  static void ReadFiles(const Mounted& volume, const std::string& directory, Files& files);

  Image sound_;
  Files written_;
};

}  // namespace mssdfs

#endif  // TESTS_FAULTS_DAMAGE_DATA_LOSS_H_
