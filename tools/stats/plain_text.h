// A process chooses its own name, so that may be any bytes.
#ifndef MSSDFS_TOOLS_STATS_PLAIN_TEXT_H_
#define MSSDFS_TOOLS_STATS_PLAIN_TEXT_H_

#include <string>
#include <string_view>

namespace mssdfs::stats {

// Puts U+FFFD in place of what is not UTF-8.
std::string ValidUtf8(std::string_view bytes);

// Spells each byte of a character that a terminal would obey as \xNN. `text` is valid UTF-8.
std::string WithoutControls(std::string_view text);

}  // namespace mssdfs::stats

#endif  // MSSDFS_TOOLS_STATS_PLAIN_TEXT_H_
