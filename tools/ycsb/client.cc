#include "tools/ycsb/client.h"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <mutex>

namespace mssdfs::ycsb {
namespace {

std::string_view View(const leveldb::Slice& slice) { return {slice.data(), slice.size()}; }

}  // namespace

void Tally::Merge(const Tally& other) {
  for (size_t kind = 0; kind < kOperationKinds; ++kind) operations[kind] += other.operations[kind];
  errors += other.errors;
  if (first_error.empty()) first_error = other.first_error;
  latencies.Merge(other.latencies);
}

void Client::Perform(const Operation& operation) {
  using Clock = std::chrono::steady_clock;
  const Clock::time_point start = operation.timed ? Clock::now() : Clock::time_point();
  Dispatch(operation);
  if (operation.timed) tally_.latencies.Add(Clock::now() - start);
  ++tally_.operations[operation.kind];
}

bool Client::Dispatch(const Operation& operation) {
  if (operation.kind == kInsert) return Insert();
  // The plan counts on every earlier insert, but another thread may not have finished one yet.
  const uint64_t newest = store_->inserts.acknowledged() - 1;
  const uint64_t choice = std::min(operation.record, newest);
  const uint64_t record = operation.counts_from_newest ? newest - choice : choice;
  codec_->MakeKey(record, &key_);
  switch (operation.kind) {
    case kUpdate:
      return Update(record, operation.field_to_write);
    case kScan:
      return Scan(operation.scan_length, operation.field_to_read);
    case kReadModifyWrite:
      return Read(record, operation.field_to_read) && Update(record, operation.field_to_write);
    default:
      return Read(record, operation.field_to_read);
  }
}

bool Client::Insert() {
  const RecordStamp stamp = {store_->inserts.Take(), 1};
  codec_->MakeKey(stamp.record, &key_);
  codec_->MakeValue(stamp, &value_);
  const bool written = Put(stamp);
  store_->inserts.Acknowledge(stamp.record);
  return written;
}

bool Client::Read(uint64_t record, uint32_t field) {
  const VersionLedger::Tick start = store_->ledger.Now();
  const leveldb::Status status = store_->db->Get(leveldb::ReadOptions(), key_, &value_);
  if (status.IsNotFound()) return Fail(key_, "the record is missing");
  if (!status.ok()) return Fail(key_, status.ToString());
  return Verify(key_, value_, record, field, start);
}

bool Client::Update(uint64_t record, uint32_t field) {
  const std::lock_guard lock(store_->ledger.UpdateLock(record));
  const RecordStamp stamp = {record, store_->ledger.VersionOf(record) + 1};
  if (field == kAllFields) {
    codec_->MakeValue(stamp, &value_);
  } else {
    if (!Read(record, kAllFields)) return false;
    codec_->ReplaceField(stamp, field, &value_);
  }
  return Put(stamp);
}

bool Client::Scan(uint32_t length, uint32_t field) {
  const VersionLedger::Tick start = store_->ledger.Now();
  const std::unique_ptr<leveldb::Iterator> cursor(store_->db->NewIterator(leveldb::ReadOptions()));
  cursor->Seek(key_);
  if (cursor->status().ok() && (!cursor->Valid() || cursor->key() != key_)) {
    return Fail(key_, "the record is missing");
  }
  for (; cursor->Valid(); cursor->Next()) {
    if (!Verify(View(cursor->key()), View(cursor->value()), std::nullopt, field, start))
      return false;
    if (--length == 0) break;
  }
  return cursor->status().ok() || Fail(key_, cursor->status().ToString());
}

bool Client::Put(RecordStamp stamp) {
  const leveldb::Status status = store_->db->Put(store_->write_options, key_, value_);
  if (!status.ok()) return Fail(key_, status.ToString());
  store_->ledger.Publish(stamp);
  return true;
}

bool Client::Verify(std::string_view key, std::string_view value, std::optional<uint64_t> record,
                    uint32_t field, VersionLedger::Tick start) {
  const std::optional<RecordStamp> stamp = codec_->Check(value, field);
  if (!stamp) return Fail(key, "the value is corrupt");
  // A scan has only the key, which is a hash, so it goes from the value's number to the key.
  if (!record) codec_->MakeKey(stamp->record, &expected_key_);
  if (record ? stamp->record != *record : key != expected_key_) {
    return Fail(key, "the value is another record's");
  }
  return store_->ledger.Allows(*stamp, start) || Fail(key, "the value is not the last one written");
}

bool Client::Fail(std::string_view key, std::string_view problem) {
  if (tally_.errors++ == 0) tally_.first_error = fmt::format("{}: {}", key, problem);
  return false;
}

}  // namespace mssdfs::ycsb
