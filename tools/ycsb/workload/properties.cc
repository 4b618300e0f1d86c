#include "tools/ycsb/workload/properties.h"

#include <fmt/format.h>
#include <strings.h>

#include <charconv>

#include "tools/common/failure.h"

namespace mssdfs::ycsb {
namespace {

template <typename Number>
bool ParseInRange(std::string_view text, Number least, Number most, Number* out) {
  if (text.starts_with('+')) text.remove_prefix(1);
  const auto [end, error] = std::from_chars(text.begin(), text.end(), *out);
  return error == std::errc() && end == text.end() && *out >= least && *out <= most;
}

}  // namespace

void Properties::Add(const std::vector<Property>& layer) {
  for (const Property& property : layer) by_key_[property.key] = property;
}

void Properties::ReadCount(const std::string& key, uint64_t least, uint64_t most, uint64_t* out) {
  const Property* property = Find(key);
  if (property == nullptr || ParseInRange(property->value, least, most, out)) return;
  Reject(*property, fmt::format("expected a whole number from {} to {}, in digits", least, most));
}

void Properties::ReadReal(const std::string& key, double least, double most, double* out) {
  const Property* property = Find(key);
  if (property == nullptr || ParseInRange(property->value, least, most, out)) return;
  Reject(*property, fmt::format("expected a number from {} to {}, such as 0.5", least, most));
}

void Properties::ReadBool(const std::string& key, bool* out) {
  ReadChoice(key, {{"true", true}, {"false", false}}, out);
}

const Property* Properties::Find(const std::string& key) {
  read_keys_.insert(key);
  const auto found = by_key_.find(key);
  return found == by_key_.end() ? nullptr : &found->second;
}

std::vector<Property> Properties::Unread() const {
  std::vector<Property> unread;
  for (const auto& [key, property] : by_key_) {
    if (!read_keys_.contains(key)) unread.push_back(property);
  }
  return unread;
}

void Properties::Reject(const Property& property, std::string_view problem) {
  const std::string message =
      fmt::format("{}: {} is '{}': {}", property.origin, property.key, property.value, problem);
  if (property.origin == kCommandLineOrigin) throw UsageError(message);
  throw Failure(message);
}

size_t Properties::IndexOfValue(const Property& property,
                                const std::vector<std::string_view>& names) {
  for (size_t index = 0; index < names.size(); ++index) {
    if (strcasecmp(property.value.c_str(), std::string(names[index]).c_str()) == 0) return index;
  }
  Reject(property, fmt::format("expected one of {}", fmt::join(names, ", ")));
}

}  // namespace mssdfs::ycsb
