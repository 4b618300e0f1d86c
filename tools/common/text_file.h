#ifndef MSSDFS_TOOLS_COMMON_TEXT_FILE_H_
#define MSSDFS_TOOLS_COMMON_TEXT_FILE_H_

#include <string>
#include <string_view>
#include <vector>

namespace mssdfs {

// Reads a settings file or a pipe, of at most 4 MiB. Throws Failure.
std::string ReadSmallFile(const std::string& path);

// Splits text as editors save it into lines of UTF-8: with or without a byte-order mark, in UTF-16
// or UTF-32, with LF, CRLF or CR. No-break spaces become spaces. Throws Failure if it is not text.
std::vector<std::string> DecodeLines(std::string_view bytes, const std::string& file_name);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_TEXT_FILE_H_
