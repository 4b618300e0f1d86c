#include "tools/ycsb/workload/property_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "tools/common/failure.h"
#include "tools/common/text_file.h"

namespace mssdfs::ycsb {
namespace {

constexpr std::string_view kBlanks = " \t\f";

std::string_view TrimLeft(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of(kBlanks), text.size()));
}

std::string_view Trim(std::string_view text) {
  text = TrimLeft(text);
  return text.substr(0, text.find_last_not_of(kBlanks) + 1);
}

// An even number of backslashes are escapes of each other.
bool Continues(std::string_view line) {
  return (line.size() - (line.find_last_not_of('\\') + 1)) % 2 == 1;
}

// No key or value that the workload reads goes beyond ASCII, so any other \uXXXX stays as typed.
std::string Unescape(std::string_view text) {
  constexpr std::string_view kLetters = "tnrf";
  constexpr std::string_view kControls = "\t\n\r\f";
  std::string plain;
  for (size_t at = 0; at < text.size(); ++at) {
    if (text[at] != '\\' || at + 1 == text.size()) {
      plain += text[at];
    } else if (text[++at] != 'u') {
      const size_t control = kLetters.find(text[at]);
      plain += control == std::string_view::npos ? text[at] : kControls[control];
    } else {
      const std::string_view digits = text.substr(at + 1, 4);
      unsigned code = 0;
      const char* end = std::from_chars(digits.begin(), digits.end(), code, 16).ptr;
      const bool ascii = end - digits.begin() == 4 && code < 0x80;
      plain += ascii ? std::string(1, static_cast<char>(code)) : "\\u";
      if (ascii) at += 4;
    }
  }
  return plain;
}

Property SplitEntry(std::string_view entry, std::string origin) {
  size_t end = 0;
  while (end < entry.size() && std::string_view("=: \t\f").find(entry[end]) == entry.npos) {
    end += entry[end] == '\\' ? 2 : 1;
  }
  end = std::min(end, entry.size());
  std::string_view value = TrimLeft(entry.substr(end));
  if (value.starts_with('=') || value.starts_with(':')) value.remove_prefix(1);
  return {Unescape(entry.substr(0, end)), Unescape(Trim(value)), std::move(origin)};
}

}  // namespace

std::vector<Property> ParseProperties(std::string_view bytes, const std::string& file_name) {
  const std::vector<std::string> lines = DecodeLines(bytes, file_name);
  std::vector<Property> properties;
  for (size_t index = 0; index < lines.size(); ++index) {
    std::string entry(Trim(lines[index]));
    if (entry.empty() || entry.front() == '#' || entry.front() == '!') continue;
    std::string origin = fmt::format("{}:{}", file_name, index + 1);
    while (Continues(entry)) {
      entry.pop_back();
      if (index + 1 < lines.size()) entry += Trim(lines[++index]);
    }
    if (!entry.empty()) properties.push_back(SplitEntry(entry, std::move(origin)));
  }
  return properties;
}

std::vector<Property> ReadPropertyFile(const std::string& path) {
  std::vector<Property> properties = ParseProperties(ReadSmallFile(path), path);
  if (properties.empty()) {
    throw Failure(path + ": holds no properties; expected lines such as recordcount=1000");
  }
  return properties;
}

Property ParsePropertyArgument(std::string_view argument) {
  const size_t equals = argument.find('=');
  const std::string_view key = Trim(argument.substr(0, equals));
  if (equals == std::string_view::npos || key.empty()) {
    throw UsageError(fmt::format("-p takes KEY=VALUE, not '{}'", argument));
  }
  return {std::string(key), std::string(Trim(argument.substr(equals + 1))),
          std::string(kCommandLineOrigin)};
}

}  // namespace mssdfs::ycsb
