#include "tools/crashtest/state_id.h"

#include <fmt/core.h>

#include <charconv>

namespace mssdfs::crashtest {
namespace {

// Removes the text up to the separator, and the separator.
std::string_view Take(std::string_view& text, char separator) {
  const std::string_view field = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), field.size() + 1));
  return field;
}

// 0 if it is no number.
uint64_t TakeNumber(std::string_view& text, char separator) {
  const std::string_view field = Take(text, separator);
  uint64_t number = 0;
  std::from_chars(field.data(), field.data() + field.size(), number);
  return number;
}

// A family's name may have a hyphen of its own. Null if the text starts with none.
const Family* TakeFamily(std::string_view& text) {
  for (const Family& family : kFamilies) {
    const std::string field = fmt::format("{}-", family.name);
    if (!text.starts_with(field)) continue;
    text.remove_prefix(field.size());
    return &family;
  }
  return nullptr;
}

std::string_view PrefixOf(const StateId& id) {
  if (id.sim) return "sim-";
  return id.domain == PersistenceDomain::kCpuCache ? "eadr-" : "";
}

}  // namespace

const Family* FindFamily(std::string_view name) {
  for (const Family& family : kFamilies) {
    if (family.name == name) return &family;
  }
  return nullptr;
}

std::optional<StateId> StateId::Parse(std::string_view text) {
  std::string_view rest = text;
  StateId id;
  id.sim = rest.starts_with("sim-");
  if (rest.starts_with("eadr-")) id.domain = PersistenceDomain::kCpuCache;
  rest.remove_prefix(PrefixOf(id).size());
  id.mode = Take(rest, '-') == NameOf(Mode::kStrict) ? Mode::kStrict : Mode::kSync;
  id.family = TakeFamily(rest);
  id.seed = TakeNumber(rest, '-');
  id.index = TakeNumber(rest, '-');
  while (!rest.empty()) id.cuts.push_back({TakeNumber(rest, '.'), TakeNumber(rest, '-')});
  // Whatever was malformed reads back differently.
  if (id.family == nullptr || !RunsOn(*id.family, id.sim) || id.ToText() != text)
    return std::nullopt;
  return id;
}

std::string StateId::ToText() const {
  std::string text =
      fmt::format("{}{}-{}-{}-{}", PrefixOf(*this), NameOf(mode), family->name, seed, index);
  for (const Cut& cut : cuts) text += fmt::format("-{}.{}", cut.event, cut.outcome);
  return text;
}

uint64_t StateId::Hash() const {
  uint64_t hash = Mix(Mix(seed, index), static_cast<uint64_t>(mode));
  for (const char letter : family->name) hash = Mix(hash, letter);
  for (const Cut& cut : cuts) hash = Mix(Mix(hash, cut.event), cut.outcome);
  return hash;
}

}  // namespace mssdfs::crashtest
