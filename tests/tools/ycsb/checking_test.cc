#include <gmock/gmock.h>
#include <leveldb/env.h>
#include <leveldb/helpers/memenv.h>
#include <snappy.h>

#include <memory>
#include <string>

#include "tools/ycsb/client.h"

namespace mssdfs::ycsb {
namespace {

using testing::HasSubstr;

TEST(RecordCodec, MakesYcsbsKeys) {
  std::string key;
  RecordCodec({}).MakeKey(0, &key);
  EXPECT_EQ(key, "user6284781860667377211");
  RecordCodec({.hashed_keys = false, .key_digits = 5}).MakeKey(42, &key);
  EXPECT_EQ(key, "user00042");
}

TEST(RecordCodec, NoticesEveryFlippedBitAndEveryWrongLength) {
  for (const auto distribution : {LengthDistribution::kConstant, LengthDistribution::kUniform}) {
    const RecordCodec codec({.field_length = {distribution, 20, 103}});
    std::string value;
    codec.MakeValue({77, 1}, &value);
    codec.ReplaceField({77, 2}, 4, &value);
    const std::optional<RecordStamp> stamp = codec.Check(value, kAllFields);
    ASSERT_TRUE(stamp);
    EXPECT_EQ(stamp->record, 77u);
    EXPECT_EQ(stamp->version, 2u);
    for (size_t bit = 0; bit < 8 * value.size(); ++bit) {
      std::string damaged = value;
      damaged[bit / 8] ^= static_cast<char>(1 << bit % 8);
      ASSERT_FALSE(codec.Check(damaged, kAllFields)) << bit;
      ASSERT_FALSE(codec.Check(value.substr(0, bit / 8), kAllFields)) << bit;
    }
    EXPECT_FALSE(codec.Check(value + "x", kAllFields));
  }
}

TEST(RecordCodec, ValuesAreTooRandomForLevelDbToCompress) {
  const RecordCodec codec({});
  std::string block;
  std::string value;
  for (uint64_t record = 0; record < 50; ++record) {
    codec.MakeValue({record, 1}, &value);
    block += value;
  }
  std::string compressed;
  EXPECT_GT(snappy::Compress(block.data(), block.size(), &compressed), block.size() * 0.97);
}

TEST(InsertCounter, CountsOnlyUpToTheFirstUnfinishedInsert) {
  InsertCounter counter;
  for (uint64_t record = 0; record < 4; ++record) EXPECT_EQ(counter.Take(), record);
  counter.Acknowledge(1);
  counter.Acknowledge(3);
  EXPECT_EQ(counter.acknowledged(), 0u);
  counter.Acknowledge(0);
  EXPECT_EQ(counter.acknowledged(), 2u);
  counter.Acknowledge(2);
  EXPECT_EQ(counter.acknowledged(), 4u);
}

TEST(VersionLedger, AllowsAnOldVersionOnlyToAReadThatBeganBeforeTheNewOne) {
  VersionLedger ledger;
  ledger.Resize(1);
  ledger.Publish({0, 1});
  const VersionLedger::Tick before = ledger.Now();
  ledger.Publish({0, 2});
  EXPECT_TRUE(ledger.Allows({0, 1}, before));
  EXPECT_FALSE(ledger.Allows({0, 1}, ledger.Now()));
  EXPECT_TRUE(ledger.Allows({0, 3}, ledger.Now()));
  EXPECT_FALSE(ledger.Allows({0, 4}, ledger.Now()));
  EXPECT_FALSE(ledger.Allows({1, 1}, ledger.Now()));
}

// Ten records in key order, of which the tests damage the sixth behind the client's back.
class ClientChecks : public testing::Test {
 protected:
  void SetUp() override {
    leveldb::Options options;
    options.env = env_.get();
    options.create_if_missing = true;
    ASSERT_TRUE(leveldb::DB::Open(options, "/db", &store_.db).ok());
    db_.reset(store_.db);
    store_.ledger.Resize(10);
    for (int record = 0; record < 10; ++record) ASSERT_EQ(ErrorOf({.kind = kInsert}), "");
  }

  std::string ErrorOf(const Operation& operation) {
    Client client(&store_, &codec_);
    client.Perform(operation);
    EXPECT_EQ(client.tally().errors, client.tally().first_error.empty() ? 0u : 1u);
    return client.tally().first_error;
  }

  std::string Stored(const std::string& key) {
    std::string value;
    EXPECT_TRUE(db_->Get({}, key, &value).ok());
    return value;
  }

  void ExpectEveryReaderToReport(const std::string& value, const std::string& problem) {
    ASSERT_TRUE(db_->Put({}, "user5", value).ok());
    const auto reported = HasSubstr("user5: " + problem);
    EXPECT_THAT(ErrorOf({.kind = kRead, .record = 5}), reported);
    EXPECT_THAT(ErrorOf({.kind = kUpdate, .field_to_write = 0, .record = 5}), reported);
    EXPECT_THAT(ErrorOf({.kind = kReadModifyWrite, .record = 5}), reported);
    EXPECT_THAT(ErrorOf({.kind = kScan, .scan_length = 3, .record = 3}), reported);
    EXPECT_EQ(ErrorOf({.kind = kScan, .scan_length = 2, .record = 3}), "");
  }

  const RecordCodec codec_{{.hashed_keys = false}};
  const std::unique_ptr<leveldb::Env> env_{leveldb::NewMemEnv(leveldb::Env::Default())};
  std::unique_ptr<leveldb::DB> db_;
  Store store_;
};

TEST_F(ClientChecks, ACorruptValue) {
  std::string value = Stored("user5");
  value[500] ^= 1;
  ExpectEveryReaderToReport(value, "the value is corrupt");
}

TEST_F(ClientChecks, AnotherRecordsValue) {
  ExpectEveryReaderToReport(Stored("user6"), "the value is another record's");
}

TEST_F(ClientChecks, ALostUpdate) {
  const std::string old_value = Stored("user5");
  ASSERT_EQ(ErrorOf({.kind = kUpdate, .field_to_write = 3, .record = 5}), "");
  ExpectEveryReaderToReport(old_value, "the value is not the last one written");
}

TEST_F(ClientChecks, AMissingRecord) {
  ASSERT_TRUE(db_->Delete({}, "user5").ok());
  EXPECT_THAT(ErrorOf({.kind = kRead, .record = 5}), HasSubstr("missing"));
  EXPECT_THAT(ErrorOf({.kind = kScan, .scan_length = 2, .record = 5}), HasSubstr("missing"));
  EXPECT_THAT(ErrorOf({.counts_from_newest = true, .record = 4}), HasSubstr("user5"));
}

TEST_F(ClientChecks, AnUpdateOfOneFieldKeepsTheOthers) {
  const std::string before = Stored("user5");
  ASSERT_EQ(ErrorOf({.kind = kUpdate, .field_to_write = 9, .record = 5}), "");
  const std::string after = Stored("user5");
  EXPECT_EQ(after.substr(0, 900), before.substr(0, 900));
  EXPECT_NE(after, before);
}

}  // namespace
}  // namespace mssdfs::ycsb
