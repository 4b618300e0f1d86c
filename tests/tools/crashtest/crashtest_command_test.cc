#include <nlohmann/json.hpp>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using nlohmann::json;

using CrashtestCommand = CommandTest;

TEST_F(CrashtestCommand, FindsNoViolationInEitherMode) {
  for (const std::string mode : {"sync", "strict"}) {
    const Outcome outcome = Mssdfs("crashtest --seconds 2 --json --mode " + mode);
    EXPECT_EQ(outcome.status, 0) << outcome.out;
    EXPECT_EQ(outcome.err, "");
    const json report = json::parse(outcome.out);
    EXPECT_EQ(report["violations"], 0);
    EXPECT_GT(report["workloads"], 0);
    EXPECT_TRUE(report["crash_states"].is_number());
    for (const json& part : report["coverage"]) EXPECT_EQ(part["mode"], mode);
  }
}

TEST_F(CrashtestCommand, FindsNoViolationOnTheFirmwareModel) {
  const Outcome outcome = Mssdfs("crashtest --seconds 2 --device sim");
  EXPECT_EQ(outcome.status, 0) << outcome.out;
  EXPECT_THAT(outcome.out, testing::HasSubstr("skipped: the family killed"));
  EXPECT_THAT(outcome.out, testing::HasSubstr("violations: 0"));
}

TEST_F(CrashtestCommand, FindsNoViolationWithPersistentCaches) {
  const Outcome outcome = Mssdfs("crashtest --seconds 2 --persistence-domain cpu_cache");
  EXPECT_EQ(outcome.status, 0) << outcome.out;
  EXPECT_THAT(outcome.out, testing::HasSubstr("violations: 0"));
}

TEST_F(CrashtestCommand, ReplaysAWorkloadAlikeEachTime) {
  const Outcome first = Mssdfs("crashtest --replay strict-pairs-1-3 --json");
  EXPECT_EQ(first.status, 0);
  EXPECT_GT(json::parse(first.out)["crash_states"], 10);
  EXPECT_EQ(Mssdfs("crashtest --replay strict-pairs-1-3 --json").out, first.out);
}

TEST_F(CrashtestCommand, RefusesWhatItCannotDo) {
  ExpectRefusal("crashtest --device sim --replay sync-pairs-1-0", 2, "leave --device out");
  ExpectRefusal("crashtest --replay sim-sync-killed-1-0", 2, "not an id");
  ExpectRefusal("crashtest --device sim --family killed", 2, "leave --device out");
  ExpectRefusal("crashtest --family threads --replay sync-pairs-1-0", 2, "leave --family out");
  ExpectRefusal("crashtest --device sim --persistence-domain cpu_cache", 2, "leave --device out");
  ExpectRefusal("crashtest --persistence-domain cpu_cache --replay sync-pairs-1-0", 2,
                "leave --persistence-domain out");
  ExpectRefusal("crashtest --seconds 0", 2, "seconds");
  ExpectRefusal("crashtest --replay sync-pairs-1-x", 2, "not an id");
  ExpectRefusal("crashtest --replay sync-pairs-1-0 --mode strict", 2, "leave --mode out");
  ExpectRefusal("crashtest --replay sync-pairs-1-0-99999999.0", 1, "no state");
}

}  // namespace
}  // namespace mssdfs
