// Calls that pass, one at a time, from thread to thread and so from group to group. What one thread
// has flushed and not fenced stays at risk while the next works on the same files.
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/full_fixture.h"

namespace mssdfs::crashtest {
namespace {

Operation LongLink(int number) {
  return Link("/c", "/e/" + std::to_string(number) + std::string(250, 'n'));
}

// The volume is full, and so are the pages of /e, whose partition has room for more. So this call
// claims the next page twice, and drops both claims.
constexpr int kClaimingLink = 99;

Driver StartWithFullDirectory(Boot& boot) {
  constexpr int kMoreThanAPage = 13;
  Operations links;
  for (int number = 0; number < kMoreThanAPage; number++) links.push_back(LongLink(number));
  Driver driver = StartFullFixture(boot, Placement::kAdaptive, Filling::kMetadata, links);
  driver.Exhaust([](int number) { return LongLink(kMoreThanAPage + number); });
  return driver;
}

// Another journal's commit gives that page an owner.
void TakeTheClaimedPage(Driver& driver) {
  driver.Prepare({HandOff(1), Unlink(kBallastPath), Unlink("/full/data")});
  driver.Do({LongLink(kClaimingLink)});
}

void DropAClaim(Boot& boot) {
  Driver driver = StartWithFullDirectory(boot);
  TakeTheClaimedPage(driver);
}

// The process dies before it flushes the last claim that it drops.
void DieDroppingAClaim(Boot& boot, bool others_mounted) {
  Driver driver = StartWithFullDirectory(boot);
  driver.DoAndDie(LongLink(kClaimingLink), {1, others_mounted, Site::kClaimDropFlush});
  TakeTheClaimedPage(driver);
}

const std::vector<Operations>& ChosenHandOffs() {
  static const std::vector<Operations> chosen = {
      // A record that is retired, and then a change of its line through another journal.
      {Chmod(0, 0600), HandOff(1), Chmod(0, 0640)},
      // The page table's main log exchanges what two groups' logs have mapped.
      {HandOff(1), Create(1, "/g"), Append(1, 9000), SwapRange(0, 0, 1, 0, 8192), HandOff(0),
       Resize(0, 100)},
  };
  return chosen;
}

}  // namespace

Sampling RunHandOffs(Boot& boot, uint64_t index) {
  constexpr uint64_t kRound = 32;
  constexpr int kLetters = 5;
  const uint64_t chosen = ChosenHandOffs().size();
  const uint64_t number = index % kRound;
  if (number < chosen) {
    StartFixture(boot, Placement::kAdaptive).Do(ChosenHandOffs()[number]);
    return {32};
  }
  if (number == chosen) {
    DropAClaim(boot);
    return {16};
  }
  if (number <= chosen + 2 && boot.testbed().back_end() == BackEnd::kFile) {
    DieDroppingAClaim(boot, /*others_mounted=*/number == chosen + 1);
    return {16};
  }
  Prng& prng = boot.prng();
  Driver driver = StartFixture(boot, PlacementNumber(index));
  for (int letter = 0; letter < kLetters; letter++) {
    driver.Prepare({HandOff(static_cast<int>(prng.Below(3)))});
    driver.Do({Alphabet()[prng.Below(Alphabet().size())]});
  }
  return {24};
}

}  // namespace mssdfs::crashtest
