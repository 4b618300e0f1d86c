// Each suite runs briefly. No test here looks at how long anything took.
#include <nlohmann/json.hpp>

#include "tests/tools/command_test.h"

namespace mssdfs {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;
using testing::IsEmpty;

using BenchCommand = CommandTest;

TEST_F(BenchCommand, SetsEachCaseBesideItsPeer) {
  const Outcome outcome = Mssdfs("bench io strict recovery fsck --quick --repeats 3 --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  const auto json = nlohmann::json::parse(outcome.out);
  EXPECT_EQ(json["durability"], "emulated");

  const auto name_of = [](const nlohmann::json& one) {
    return one["workload"].get<std::string>() + " " + one["target"].get<std::string>();
  };
  std::map<std::string, double> medians;
  for (const auto& result : json["results"]) {
    ASSERT_EQ(result["seconds"].size(), 3u);
    EXPECT_EQ(result["median_seconds"], result["seconds"][1]);
    medians[name_of(result)] = result["median_seconds"];
    EXPECT_DOUBLE_EQ(result["ops_per_sec"], 1 / medians[name_of(result)]);
  }
  EXPECT_EQ(medians.size(), 36u);
  std::map<std::string, std::string> peers;
  for (const auto& result : json["results"]) {
    if (!result.contains("beside")) continue;
    const std::string& peer = peers[name_of(result)] = name_of(result["beside"]);
    EXPECT_DOUBLE_EQ(result["beside"]["time_ratio"], medians[name_of(result)] / medians.at(peer));
  }
  EXPECT_EQ(peers["append-4K mssdfs"], "append-4K limit");
  EXPECT_EQ(peers["strict-overwrite-2M mssdfs"], "overwrite-2M mssdfs");
  EXPECT_EQ(peers["mount-10000 mssdfs"], "mount-1000 mssdfs");
  EXPECT_EQ(peers["fsck-10000 mssdfs"], "fsck-1000 mssdfs");
  EXPECT_THAT(List("tmp"), IsEmpty());
}

std::map<std::string, nlohmann::json> ResultsByName(const std::string& text) {
  std::map<std::string, nlohmann::json> results;
  for (const auto json = nlohmann::json::parse(text); const auto& result : json["results"]) {
    results[result["suite"].get<std::string>() + " " + result["workload"].get<std::string>() + " " +
            result["target"].get<std::string>()] = result;
  }
  return results;
}

TEST_F(BenchCommand, RunsTheSuitesOfTheMemoryZone) {
  const Outcome outcome = Mssdfs(
      "bench latency names scaling aged pswap --on mssdfs,limit,tmp --quick --repeats 2 --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  const auto& tail = results["latency append-4K-to-4M mssdfs"];
  EXPECT_LE(tail["p50_us"].get<double>(), tail["p999_us"].get<double>());
  EXPECT_LE(tail["p999_us"].get<double>(), tail["max_us"].get<double>());
  EXPECT_EQ(results["names rename-300 mssdfs"]["beside"]["workload"], "rename-30");
  EXPECT_EQ(results["names readdir-300 tmp"]["beside"]["target"], "mssdfs");
  EXPECT_EQ(results["scaling write-shared-2-processes limit"]["beside"]["workload"],
            "write-shared-1-thread");
  EXPECT_EQ(results["scaling create-unlink-2-threads mssdfs"]["seconds"].size(), 2u);
  const auto gain_on = [&](const std::string& target) {
    return results["scaling write-separate-2-threads " + target]["gain"].get<double>();
  };
  const auto& separate = results["scaling write-separate-2-threads mssdfs"];
  EXPECT_DOUBLE_EQ(separate["beside"]["time_ratio"], 1 / gain_on("mssdfs"));
  EXPECT_DOUBLE_EQ(separate["gain_over_limit"], gain_on("mssdfs") / gain_on("limit"));
  EXPECT_EQ(results["aged aged-append-4K mssdfs"]["beside"]["workload"], "append-4K");
  EXPECT_EQ(results["aged aged-flash-read-1M mssdfs"]["beside"]["workload"], "flash-read-1M");
  EXPECT_EQ(results["pswap swap-2M memcpy"]["beside"]["target"], "pswap");
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, ScalesChosenWorkloadsAndSetsThemBesideABaseline) {
  WriteFile("before", R"({"results": [{"suite": "scaling", "workload": "create-private-1-thread",
                                       "target": "mssdfs", "median_seconds": 1}]})");
  const Outcome outcome = Mssdfs(
      "bench scaling --workloads MWCL,rename-shared --threads 2,5 --baseline before --quick "
      "--repeats 1 --on mssdfs --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  EXPECT_EQ(results.size(), 10u);
  EXPECT_TRUE(results.contains("scaling rename-shared-5-processes mssdfs"));
  const auto& alone = results["scaling create-private-1-thread mssdfs"];
  EXPECT_DOUBLE_EQ(alone["speed_over_baseline"], alone["ops_per_sec"]);
}

TEST_F(BenchCommand, RunsTheSuitesOfBothPaths) {
  const Outcome outcome =
      Mssdfs("bench share spill adaptive stream writers footprint --quick --repeats 1 --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  EXPECT_EQ(results["share write-16K mssdfs:split=64K"]["byte_path_percent"], 100);
  EXPECT_LT(results["share write-1M mssdfs:split=64K"]["byte_path_percent"].get<double>(), 15);
  EXPECT_EQ(results["spill write-4K-10x mssdfs"]["beside"]["target"], "limit");
  EXPECT_EQ(results["adaptive write-phases-5x mssdfs:split=adaptive"]["beside"]["target"],
            "mssdfs:split=4K");
  EXPECT_EQ(results["stream read-1M mssdfs"]["beside"]["target"], "limit");
  EXPECT_EQ(results["stream scrub-1M mssdfs"]["beside"]["workload"], "read-1M");
  EXPECT_EQ(results["writers flash-64K-by-2 mssdfs"]["beside"]["workload"], "flash-64K-by-1");
  EXPECT_TRUE(results["writers flash-64K-by-2-processes mssdfs"].contains("gain_over_limit"));
  EXPECT_GT(results["footprint data-160M mssdfs"]["peak_resident_mib"].get<double>(), 16);
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, RunsTheSuitesOfManyFiles) {
  const Outcome outcome = Mssdfs(
      "bench capacity many-files snapshots clone --on mssdfs,tmp --quick --repeats 1 --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  EXPECT_GT(results["capacity fill-72K mssdfs"]["flash_filled_percent"].get<double>(), 90);
  EXPECT_LT(results["capacity thin-out mssdfs"]["memory_used_percent"].get<double>(), 20);
  EXPECT_EQ(results["capacity append-beside-3000 mssdfs"]["beside"]["workload"],
            "append-beside-1000");
  EXPECT_TRUE(results["snapshots under-a-writer mssdfs"].contains("longest_write_ms"));
  EXPECT_EQ(results["snapshots write-4K-with-3 mssdfs"]["beside"]["workload"], "write-4K-with-0");
  EXPECT_EQ(results["clone copy mssdfs"]["beside"]["workload"], "clone");
  EXPECT_EQ(results["many-files unlink tmp"]["beside"]["target"], "mssdfs");
  EXPECT_EQ(results["many-files hot-open mssdfs"]["beside"]["workload"], "alone-open");
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, RunsTheSuitesOfProtectedMode) {
  const Outcome outcome = Mssdfs("bench serve serve-scaling reverse-cache --quick --repeats 1");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  EXPECT_THAT(outcome.out, ContainsRegex("overwrite-4K +serve [^\n]* x tmpfs\n"));
  EXPECT_THAT(outcome.out, ContainsRegex("create-unlink-2-processes +serve [^\n]* x "));
  EXPECT_THAT(outcome.out, ContainsRegex("create-2000 +on [^\n]* x off; device_ram_mib"));
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, PrintsATableAndLeavesADirectoryAsItWas) {
  const Outcome outcome = Mssdfs("bench io --quick --repeats 1 --on tmp,mssdfs:split=64K");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  EXPECT_THAT(outcome.out, HasSubstr("durability: emulated"));
  EXPECT_THAT(outcome.out, ContainsRegex("append-4K +mssdfs:split=64K [^\n]* x tmp\n"));
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, RunsTheFileWorkloadsOnAnyTarget) {
  const Outcome outcome =
      Mssdfs("bench files --scale 50000 --threads 2 --repeats 1 --on mssdfs,tmp --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  EXPECT_EQ(nlohmann::json::parse(outcome.out)["results"].size(), 18u);
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, CountsWhatAModelledDeviceIsSent) {
  const Outcome outcome =
      Mssdfs("bench io fsck --quick --repeats 1 --device sim --on mssdfs --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  EXPECT_THAT(outcome.err, HasSubstr("skipped fsck"));
  const auto appends = nlohmann::json::parse(outcome.out)["results"][1];
  EXPECT_EQ(appends["device_writes"]["block_door"]["data"],
            appends["operations"].get<int>() * 4096);
}

TEST_F(BenchCommand, TrafficRepeatsExactlyAndFollowsTheProfile) {
  WriteFile("slow", "\xef\xbb\xbf# no transactions\r\ntransactions = off\r\n");
  const std::string command = "bench traffic --quick --on mssdfs --workloads varmail --json";
  const Outcome outcome = Mssdfs(command);
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  EXPECT_EQ(Mssdfs(command).out, outcome.out);
  const auto result_of = [](const Outcome& one) {
    return nlohmann::json::parse(one.out)["results"][0];
  };
  EXPECT_GT(result_of(Mssdfs(command + " --profile slow"))["device_write_bytes"],
            result_of(outcome)["device_write_bytes"]);
  EXPECT_LT(result_of(Mssdfs(command + " --profile cxl"))["modelled_seconds"],
            result_of(outcome)["modelled_seconds"]);
}

TEST_F(BenchCommand, TrafficReplaysAPeersTrace) {
  const std::string command = "bench traffic --quick --on mssdfs,ext4 --workloads mkdir --traces .";
  const std::string trace = "data 0 9\nstart\njournal 20 3\nflush\nmetadata 1 1\nmetadata 1 1\n";
  WriteFile("ext4-mkdir-8192-1.trace", trace + "end\n");
  const Outcome outcome = Mssdfs(command + " --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  const auto json = nlohmann::json::parse(outcome.out);
  EXPECT_EQ(json["results"][1]["device_write_bytes"], 5 * 4096);
  EXPECT_EQ(json["results"][1]["device_writes"]["block_door"]["journal"], 3 * 4096);
  EXPECT_EQ(json["results"][1]["flash_write_bytes"], 4 * 4096);
  EXPECT_DOUBLE_EQ(json["ratios"][0]["device_writes"]["best"],
                   5 * 4096 / json["results"][0]["device_write_bytes"].get<double>());
  WriteFile("ext4-mkdir-8192-1.trace", trace);
  ExpectRefusal(command, 1, "the trace has no end");
  WriteFile("ext4-mkdir-8192-1.trace", trace + "erase 1 1\n");
  ExpectRefusal(command, 1, "trace:7: not a line of a trace");
}

TEST_F(BenchCommand, RefusesABadProfile) {
  WriteFile("mine", "log = 64M\nflash_read = 40\n");
  ExpectRefusal("bench traffic --profile mine", 1, "mine:2: flash_read is '40'");
  ExpectRefusal("bench traffic --profile pci", 1, "pcie, cxl or a file");
  ExpectRefusal("bench traffic --set logs=1M", 2, "unknown key 'logs'");
  ExpectRefusal("bench traffic --set capacity=1G", 1, "memory_zone .* leaves no block zone");
  ExpectRefusal("bench traffic --on limit", 2, "not on 'limit'");
  ExpectRefusal("bench traffic --workloads mail", 2, "unknown workload 'mail'");
}

#ifndef __SANITIZE_ADDRESS__  // such a build has no preload
TEST_F(BenchCommand, RunsProgramsOnTheVolumeAndBesideIt) {
  const Outcome outcome = Mssdfs("bench programs --quick --repeats 1 --on mssdfs,tmp");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  for (const std::string workload : {"db_bench-fillsync", "sqlite-insert", "fio-write-4K"}) {
    EXPECT_THAT(outcome.out, ContainsRegex(workload + " +mssdfs [^\n]* x tmp\n"));
  }
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, WorksOnATreeAndOnAGraph) {
  const Outcome outcome = Mssdfs("bench tree graph --quick --repeats 1 --on mssdfs,tmp --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  for (const std::string work :
       {"tree git-clone", "tree git-status", "tree git-status-in-shell", "tree make",
        "tree copy-on-disk", "graph livejournal", "graph twitter", "graph friendster"})
    EXPECT_EQ(results[work + " mssdfs"]["beside"]["target"], "tmp") << work;
  EXPECT_THAT(List("tmp"), IsEmpty());
}

TEST_F(BenchCommand, HoldsAPeersPageCacheToOurMemory) {
  const Outcome outcome = Mssdfs("bench uncached --quick --repeats 1 --on mssdfs,tmp --json");
  if (outcome.err.find("is in RAM") != std::string::npos) GTEST_SKIP() << outcome.err;
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  for (const std::string target : {"mssdfs", "tmp"}) {
    const double held = results["uncached read-uniform " + target]["host_memory_mib"];
    EXPECT_THAT(held, testing::AllOf(testing::Gt(1), testing::Le(17))) << target;
  }
  EXPECT_EQ(results["uncached read-skewed mssdfs"]["beside"]["target"], "tmp");
}

TEST_F(BenchCommand, TimesMappingsUnderRun) {
  const Outcome outcome = Mssdfs("bench mappings --quick --repeats 1 --on mssdfs,tmp --json");
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  EXPECT_EQ(results.size(), 8u);
  EXPECT_TRUE(results["mappings flash-loads-16M mssdfs"].contains("host_memory_mib"));
  EXPECT_EQ(results["mappings flash-loads-16M mssdfs"]["beside"]["target"], "tmp");
  EXPECT_EQ(results["mappings flash-msync-16M mssdfs"]["beside"]["target"], "tmp");
  EXPECT_EQ(results["mappings direct-msync-4M mssdfs"]["beside"]["workload"], "direct-msync-1M");
  EXPECT_THAT(List("tmp"), IsEmpty());
}
#endif

TEST_F(BenchCommand, TimesAMountBesideItsPeers) {
  const Outcome outcome = Mssdfs("bench mount --quick --repeats 1 --on mssdfs,tmp --json");
  if (outcome.err.find("FUSE is not available") != std::string::npos)
    GTEST_SKIP() << "a mount needs /dev/fuse";
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  auto results = ResultsByName(outcome.out);
  for (const std::string work : {"grep", "git-status"})
    EXPECT_EQ(results["mount " + work + " mssdfs-mount"]["beside"]["target"], "tmp");
  EXPECT_THAT(List("tmp"), IsEmpty());
  if (outcome.err.find("skipped bindfs") != std::string::npos)
    GTEST_SKIP() << "bindfs is not installed";
  for (const std::string call : {"create", "rename", "unlink"})
    EXPECT_EQ(results["mount " + call + " mssdfs-mount"]["beside"]["target"], "bindfs");
}

TEST_F(BenchCommand, RefusesWhatItCannotRun) {
  ExpectRefusal("bench nothing", 2, "unknown suite 'nothing'");
  ExpectRefusal("bench --on memenv", 2, "memenv is LevelDB's");
  ExpectRefusal("bench --on mssdfs:zone=20%", 2, "`mssdfs ycsb` alone");
  ExpectRefusal("bench --on mssdfs:zone=20", 2, "as in zone=20%");
  ExpectRefusal("bench io --threads 8", 2, "the suites files, traffic, scaling and writers");
  ExpectRefusal("bench files --threads 2,8", 2, "one number");
  ExpectRefusal("bench scaling --threads 2,0", 2, "from 1 to 64");
  ExpectRefusal("bench scaling --workloads varmail", 2, "unknown workload 'varmail'");
  WriteFile("other", "{}");
  ExpectRefusal("bench scaling --baseline other", 1, "other is not what");
  ExpectRefusal("bench fsck --on limit", 2, "nothing was measured");
  ExpectRefusal("bench io --quick --on mssdfs:fast=1", 1, "unknown mount option");
  EXPECT_THAT(List("tmp"), IsEmpty());
}

}  // namespace
}  // namespace mssdfs
