#ifndef MSSDFS_TOOLS_YCSB_WORKLOAD_PROPERTY_FILE_H_
#define MSSDFS_TOOLS_YCSB_WORKLOAD_PROPERTY_FILE_H_

#include <string>
#include <string_view>
#include <vector>

namespace mssdfs::ycsb {

struct Property {
  std::string key;
  std::string value;
  std::string origin;  // For messages: "FILE:LINE", or kCommandLineOrigin.
};

inline constexpr std::string_view kCommandLineOrigin = "-p";

// Parses Java's .properties syntax, in UTF-8, UTF-16 or UTF-32, with any line ending. Unlike Java,
// it drops a value's trailing spaces. Throws Failure.
std::vector<Property> ParseProperties(std::string_view bytes, const std::string& file_name);
std::vector<Property> ReadPropertyFile(const std::string& path);

// Parses the KEY=VALUE of -p. Throws UsageError.
Property ParsePropertyArgument(std::string_view argument);

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_WORKLOAD_PROPERTY_FILE_H_
