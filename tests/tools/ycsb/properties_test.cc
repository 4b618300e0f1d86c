#include <gmock/gmock.h>

#include <filesystem>
#include <string>
#include <vector>

#include "tools/common/failure.h"
#include "tools/ycsb/experiment.h"

namespace mssdfs::ycsb {
namespace {

using namespace std::string_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

std::string Parsed(const std::string& bytes) {
  std::string text;
  for (const Property& property : ParseProperties(bytes, "file")) {
    text += "[" + property.key + "|" + property.value + "]";
  }
  return text;
}

std::string Widened(std::string_view text, size_t width, bool big_endian) {
  std::string wide(text.size() * width, '\0');
  for (size_t at = 0; at < text.size(); ++at) {
    wide[at * width + (big_endian ? width - 1 : 0)] = text[at];
  }
  return wide;
}

TEST(PropertyFile, ReadsFilesAsPeopleSaveThem) {
  const std::string plain = "a=1\r\nb=2\r\n";
  for (const std::string& bytes : {
           plain,
           "a=1\nb=2"s,
           "a=1\rb=2\r"s,
           "\xEF\xBB\xBF" + plain,
           "\xFF\xFE" + Widened(plain, 2, false),
           "\xFE\xFF" + Widened(plain, 2, true),
           Widened(plain, 2, false),
           "\xFF\xFE\0\0"s + Widened(plain, 4, false),
           "  a = 1  \n\tb:\t2\t\n"s,
           "a 1\nb\xC2\xA0: 2\n\x1A"s,
           "# caf\xE9 \\\na=1\n\n  ! b=3\nb=2\n"s,
           "a=\\\r\n   1\r\nb=2\\"s,
           "\\u0061=1\nb=\\2\n"s,
       }) {
    EXPECT_EQ(Parsed(bytes), "[a|1][b|2]") << testing::PrintToString(bytes);
  }
}

TEST(PropertyFile, HonoursEscapes) {
  EXPECT_EQ(Parsed("a\\=b=c:\\\\\nd=e=f\ng\n"), "[a=b|c:\\][d|e=f][g|]");
}

TEST(PropertyFile, RefusesWhatIsNotAPropertyFile) {
  EXPECT_THAT([] { Parsed("\177ELF\2\1\0\0"s); }, ThrowsMessage<Failure>(HasSubstr("not a text")));
  EXPECT_THAT([] { Parsed("\xFF\xFEx\0="s); }, ThrowsMessage<Failure>(HasSubstr("UTF-16LE")));
  EXPECT_THAT([] { ReadPropertyFile("/dev/null"); },
              ThrowsMessage<Failure>(HasSubstr("holds no properties")));
  EXPECT_THAT([] { ReadPropertyFile("/"); }, ThrowsMessage<Failure>(HasSubstr("Is a directory")));
}

TEST(Properties, ABadValueNamesItsFileLineAndKey) {
  for (const std::string entry :
       {"recordcount=1,000", "recordcount=0", "recordcount=-5", "recordcount=", "fieldcount=1e3",
        "operationcount=99999999999999999999", "readproportion=0,5", "readproportion=nan",
        "scanproportion=-1", "requestdistribution=zipf", "readallfields=yes", "minscanlength=2000",
        "minfieldlength=101", "workload=site.ycsb.workloads.RestWorkload"}) {
    Properties properties;
    properties.Add(ParseProperties("# one\r\ntable=\\\r\n  three\r\n" + entry, "mine"));
    const auto read = [&] {
      ReadDataset(properties);
      ReadWorkload("mine", properties);
    };
    EXPECT_THAT(read, ThrowsMessage<Failure>(
                          HasSubstr("mine:4: " + entry.substr(0, entry.find('=')) + " is '")));
  }
}

TEST(Experiment, RunsTheLoadAndThenTheCoreWorkloads) {
  const Experiment experiment = ReadExperiment({}, {}, {"recordcount=7", "threadcount = 3"});
  std::vector<std::string> names;
  for (const Workload& workload : experiment.workloads) names.push_back(workload.name);
  EXPECT_THAT(names, ElementsAre("load", "a", "b", "c", "d", "e", "f"));
  EXPECT_EQ(experiment.workloads[0].operation_count, 7u);
  EXPECT_EQ(experiment.threads, 3);
  EXPECT_THAT(experiment.warnings, IsEmpty());
}

TEST(Experiment, WarnsOfWhatItIgnoresOrChanges) {
  EXPECT_THAT(ReadExperiment({"A"}, {}, {"recordcuont=5", "target=9", "readproportion=1"}).warnings,
              ElementsAre(HasSubstr("change the mix of workload a"),
                          HasSubstr("unknown property 'recordcuont'"),
                          HasSubstr("'target' is not honoured")));
}

TEST(Experiment, RefusesAWorkloadWithNoOperations) {
  EXPECT_THAT([] { ReadExperiment({"c"}, {}, {"readproportion=0"}); },
              ThrowsMessage<UsageError>(HasSubstr("make one of them positive")));
}

TEST(Experiment, BuiltInWorkloadsMatchYcsbsOwnFiles) {
  const std::string folder = MSSDFS_SOURCE_DIR "/../shared/ycsb";
  if (!std::filesystem::exists(folder)) GTEST_SKIP() << folder << " is absent";
  for (const std::string name : {"a", "b", "c", "d", "e", "f"}) {
    SCOPED_TRACE(name);
    const Experiment experiment = ReadExperiment({}, {folder + "/workload" + name}, {});
    const Workload theirs = experiment.workloads.at(1);
    const Workload ours = ReadExperiment({name}, {}, {}).workloads.at(1);
    EXPECT_THAT(experiment.warnings, IsEmpty());
    EXPECT_EQ(experiment.dataset.record_count, 1000u);
    EXPECT_EQ(theirs.name, "workload" + name);
    EXPECT_EQ(theirs.weights, ours.weights);
    EXPECT_EQ(theirs.key_distribution, ours.key_distribution);
    EXPECT_EQ(theirs.scan_length.most, ours.scan_length.most);
    EXPECT_EQ(theirs.scan_length.distribution, ours.scan_length.distribution);
    EXPECT_EQ(theirs.read_all_fields, ours.read_all_fields);
  }
}

}  // namespace
}  // namespace mssdfs::ycsb
