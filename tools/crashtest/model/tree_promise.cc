#include "tools/crashtest/model/tree_promise.h"

#include <vector>

#include "tools/crashtest/model/driver.h"
#include "tools/crashtest/model/full_volume.h"
#include "tools/crashtest/violation.h"

namespace mssdfs::crashtest {
namespace {

// Writes to a new file and to an old one, which shows up stale bytes and pages with two owners.
void Probe(Boot& boot, Tree tree) {
  Driver driver(boot, Model(std::move(tree)));
  ProbeFullVolume(driver);
  std::vector<std::string> files;
  for (const auto& [path, node] : driver.model().tree().names) {
    if (S_ISREG(driver.model().tree().nodes.at(node).mode)) files.push_back(path);
  }
  Prng& prng = boot.prng();
  if (!files.empty()) {
    const std::string& path = files[prng.Below(files.size())];
    driver.Do({Open(1, path), Append(1, 70)});
    const uint64_t size = driver.model().SizeIn(1);
    driver.Do({Write(1, prng.Below(size), 90), Resize(1, size + 5000), Write(1, size + 4500, 10)});
    if (prng.OneIn(4)) driver.Do({Unlink(path)});
  }
  driver.Do({Create(0, "/probe"), Append(0, prng.Pick({300, 4200}))});
  const std::string difference = Difference(Tree::Read(boot.volume()), driver.model().tree());
  if (!difference.empty()) throw Violation("after more calls, {}", difference);
  driver.Do({Unlink("/probe")});
  driver.Unmount();
}

}  // namespace

Tree TreePromise::Examine(Boot& boot) const {
  Tree found = Tree::Read(boot.volume());
  const std::string from_after = Difference(found, *after_, {before_.get(), node_, torn_});
  if (!from_after.empty()) {
    if (before_ == after_) throw Violation("{}", from_after);
    const std::string from_before = Difference(found, *before_, {after_.get(), node_, torn_});
    if (!from_before.empty()) {
      throw Violation("the call is neither absent ({}) nor whole ({})", from_before, from_after);
    }
  }
  return found;
}

void RecoveryPromise::Check(Boot& boot) const {
  boot.RequireClean("before recovery");
  boot.Record({"mount", shared_from_this(), shared_from_this()}, [&] { boot.Mount(); });
  boot.RequireSoundSeals();
  // Before any close, which would settle its file.
  const uint64_t inodes = boot.CountSettledInodes();
  Tree found = Examine(boot);
  if (inodes != found.nodes.size()) {
    throw Violation("{} inodes are in use, but {} have names", inodes, found.nodes.size());
  }
  Probe(boot, std::move(found));
  boot.RequireClean("at the end");
}

}  // namespace mssdfs::crashtest
