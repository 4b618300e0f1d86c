#include "tools/common/text_file.h"

#include <fmt/core.h>
#include <iconv.h>

#include <fstream>
#include <utility>

#include "tools/common/failure.h"
#include "tools/common/sizes.h"

namespace mssdfs {
namespace {

using namespace std::string_view_literals;

// Returns null for UTF-8. Without a mark, the zero bytes of a first ASCII character tell.
const char* WideEncodingOf(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF")) return "UTF-16BE";
  if (bytes.size() < 2 || (bytes[0] == '\0') == (bytes[1] == '\0')) return nullptr;
  return bytes[0] == '\0' ? "UTF-16BE" : "UTF-16LE";
}

std::string ToUtf8(std::string bytes, const std::string& file_name) {
  const char* encoding = WideEncodingOf(bytes);
  if (encoding == nullptr) return bytes;
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (converter == reinterpret_cast<iconv_t>(-1)) {
    throw Failure(fmt::format("{}: cannot read {} here; save it as UTF-8", file_name, encoding));
  }
  std::string text(2 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = text.data();
  size_t unread = bytes.size();
  size_t room = text.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  if (unread != 0) {
    throw Failure(fmt::format("{}: is not valid {} at byte {}; save it as UTF-8", file_name,
                              encoding, bytes.size() - unread));
  }
  text.resize(text.size() - room);
  return text;
}

}  // namespace

std::string ReadSmallFile(const std::string& path) {
  constexpr size_t kMostBytes = 4 * kMiB;
  std::ifstream file(path, std::ios::binary);
  std::string bytes;
  char piece[4096];
  while (bytes.size() <= kMostBytes && file.read(piece, sizeof(piece)).gcount() > 0) {
    bytes.append(piece, file.gcount());
  }
  if (bytes.size() > kMostBytes) {
    throw Failure(fmt::format("{}: is over {}, so not a settings file; check the path", path,
                              FormatSize(kMostBytes)));
  }
  if (!file.eof()) throw Failure(fmt::format("{}: {}; check the path", path, ErrnoText()));
  return bytes;
}

std::vector<std::string> DecodeLines(std::string_view bytes, const std::string& file_name) {
  // Joining files leaves byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
  constexpr std::pair<std::string_view, std::string_view> kReplacements[] = {
      {"\xEF\xBB\xBF", ""}, {"\x1A", ""}, {"\xC2\xA0", " "}, {"\r\n", "\n"}, {"\r", "\n"}};
  const std::string text = ToUtf8(std::string(bytes), file_name);
  if (text.find('\0') != std::string::npos) {
    throw Failure(file_name + ": is not a text file; check the path");
  }
  std::vector<std::string> lines(1);
  for (std::string_view rest = text; !rest.empty();) {
    std::string_view found = rest.substr(0, 1);
    std::string_view meaning = found;
    for (const auto& [from, to] : kReplacements) {
      if (!rest.starts_with(from)) continue;
      found = from;
      meaning = to;
      break;
    }
    rest.remove_prefix(found.size());
    if (meaning == "\n") {
      lines.emplace_back();
    } else {
      lines.back() += meaning;
    }
  }
  return lines;
}

}  // namespace mssdfs
