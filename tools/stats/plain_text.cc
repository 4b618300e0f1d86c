#include "tools/stats/plain_text.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

namespace mssdfs::stats {
namespace {

// Returns the length of the control character that the text starts with, or 0.
size_t ControlBytes(std::string_view text) {
  const auto within = [text](std::string_view first, std::string_view last) {
    return text.substr(0, first.size()) >= first && text.substr(0, last.size()) <= last;
  };
  if (text < " " || text.starts_with('\x7f')) return 1;
  if (within("\xc2\x80", "\xc2\x9f")) return 2;
  // U+2028 to U+202E and U+2066 to U+2069 end a line, or change the direction of what follows.
  // NOLINTNEXTLINE(misc-misleading-bidirectional)
  return within("\xe2\x80\xa8", "\xe2\x80\xae") || within("\xe2\x81\xa6", "\xe2\x81\xa9") ? 3 : 0;
}

}  // namespace

std::string ValidUtf8(std::string_view bytes) {
  using Json = nlohmann::ordered_json;
  return Json::parse(Json(bytes).dump(-1, ' ', false, Json::error_handler_t::replace));
}

std::string WithoutControls(std::string_view text) {
  std::string plain;
  while (!text.empty()) {
    const size_t control = ControlBytes(text);
    for (const unsigned char byte : text.substr(0, control))
      plain += fmt::format("\\x{:02x}", byte);
    if (control == 0) plain += text.front();
    text.remove_prefix(std::max<size_t>(control, 1));
  }
  return plain;
}

}  // namespace mssdfs::stats
