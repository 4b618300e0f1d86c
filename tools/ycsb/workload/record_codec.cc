#include "tools/ycsb/workload/record_codec.h"

#include <algorithm>
#include <charconv>
#include <cstring>

#include "tools/ycsb/workload/distributions.h"

namespace mssdfs::ycsb {
namespace {

constexpr size_t kNumberBytes = sizeof(RecordStamp::record);
constexpr size_t kVersionBytes = sizeof(RecordStamp::version);

template <typename Word>
Word LoadWord(const char* from) {
  Word word;
  std::memcpy(&word, from, sizeof(word));
  return word;
}

template <typename Word>
void StoreWord(Word word, char* to) {
  std::memcpy(to, &word, sizeof(word));
}

uint64_t FieldSeed(RecordStamp stamp, uint32_t field) {
  uint64_t seed = (stamp.record + 1) * 0x9E3779B97F4A7C15 + (uint64_t{field} << 32 | stamp.version);
  seed = (seed ^ seed >> 31) * 0xBF58476D1CE4E5B9;
  seed = (seed ^ seed >> 29) * 0x94D049BB133111EB;
  return seed ^ seed >> 32;
}

// A field's words are the multiples of its seed. That leaves a compressor no repeats to find, and
// costs one addition a word, with none of the vector code that emulation makes slow.
template <typename Visit>
void ForEachWord(uint64_t seed, size_t length, Visit visit) {
  uint64_t word = seed;
  size_t at = 0;
#pragma GCC unroll 4
  for (; at + 8 <= length; at += 8, word += seed) visit(at, word);
  if (length & 4) {
    visit(at, static_cast<uint32_t>(word));
    at += 4;
    word >>= 32;
  }
  for (; at < length; ++at, word >>= 8) visit(at, static_cast<uint8_t>(word));
}

bool HoldsField(const char* bytes, uint64_t seed, size_t length) {
  uint64_t difference = 0;
  ForEachWord(seed, length, [&](size_t at, auto word) {
    difference |= word ^ LoadWord<decltype(word)>(bytes + at);
  });
  return difference == 0;
}

}  // namespace

RecordCodec::RecordCodec(const Dataset& dataset)
    : dataset_(dataset),
      lengths_(dataset.field_length.distribution == LengthDistribution::kConstant ? 1 : 1 << 14) {
  const LengthChooser chooser(dataset.field_length);
  RandomBits random;
  for (uint32_t& length : lengths_) length = chooser.Next(random);
}

void RecordCodec::MakeKey(uint64_t record, std::string* key) const {
  char digits[20];
  const uint64_t number = dataset_.hashed_keys ? FnvHash(record) : record;
  const size_t count = std::to_chars(digits, digits + sizeof(digits), number).ptr - digits;
  key->assign("user");
  if (count < dataset_.key_digits) key->append(dataset_.key_digits - count, '0');
  key->append(digits, count);
}

char* RecordCodec::WriteField(RecordStamp stamp, uint32_t field, char* out) const {
  const uint64_t seed = FieldSeed(stamp, field);
  const size_t length = LengthOf(seed);
  StoreWord(stamp.version, out);
  out += kVersionBytes;
  ForEachWord(seed, length, [out](size_t at, auto word) { StoreWord(word, out + at); });
  return out + length;
}

void RecordCodec::MakeValue(RecordStamp stamp, std::string* value) const {
  value->resize(kNumberBytes + dataset_.field_count * (kVersionBytes + dataset_.field_length.most));
  StoreWord(stamp.record, value->data());
  char* out = value->data() + kNumberBytes;
  for (uint32_t field = 0; field < dataset_.field_count; ++field) {
    out = WriteField(stamp, field, out);
  }
  value->resize(out - value->data());
}

void RecordCodec::ReplaceField(RecordStamp stamp, uint32_t field, std::string* value) const {
  size_t at = kNumberBytes;
  const auto stored_length = [&](uint32_t index) {
    return LengthOf(FieldSeed({stamp.record, LoadWord<uint32_t>(value->data() + at)}, index));
  };
  for (uint32_t index = 0; index < field; ++index) at += kVersionBytes + stored_length(index);
  const size_t old_length = stored_length(field);
  const size_t new_length = LengthOf(FieldSeed(stamp, field));
  if (new_length != old_length) value->replace(at + kVersionBytes, old_length, new_length, '\0');
  WriteField(stamp, field, value->data() + at);
}

std::optional<RecordStamp> RecordCodec::Check(std::string_view value, uint32_t field) const {
  if (value.size() < kNumberBytes) return std::nullopt;
  RecordStamp newest = {LoadWord<uint64_t>(value.data()), 0};
  value.remove_prefix(kNumberBytes);
  for (uint32_t index = 0; index < dataset_.field_count; ++index) {
    if (value.size() < kVersionBytes) return std::nullopt;
    const auto version = LoadWord<uint32_t>(value.data());
    value.remove_prefix(kVersionBytes);
    const uint64_t seed = FieldSeed({newest.record, version}, index);
    const size_t length = LengthOf(seed);
    if (value.size() < length) return std::nullopt;
    const bool wanted = field == kAllFields || field == index;
    if (wanted && !HoldsField(value.data(), seed, length)) return std::nullopt;
    value.remove_prefix(length);
    newest.version = std::max(newest.version, version);
  }
  if (!value.empty()) return std::nullopt;
  return newest;
}

}  // namespace mssdfs::ycsb
