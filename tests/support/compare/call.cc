#include "tests/support/compare/call.h"

#include <cstring>
#include <sstream>

namespace mssdfs {
inline namespace test {
namespace {

std::string Quote(const std::string& path) {
  if (path.size() <= 70) return '"' + path + '"';
  return '"' + path.substr(0, 30) + "..." + path.substr(path.size() - 20) + "\"(" +
         std::to_string(path.size()) + ")";
}

}  // namespace

const char* NameOf(Op op) {
#define MSSDFS_NAME(name) #name,
  static constexpr const char* kNames[] = {MSSDFS_OPS(MSSDFS_NAME)};
#undef MSSDFS_NAME
  return kNames[static_cast<int>(op)];
}

std::string Call::ToString() const {
  std::ostringstream text;
  text << NameOf(op);
  if (slot != kCurrentDirectory) text << " #" << slot;
  if (!path.empty()) text << ' ' << Quote(path);
  if (other_slot != kCurrentDirectory) text << " other=#" << other_slot;
  if (!other_path.empty()) text << " other=" << Quote(other_path);
  if (offset != 0) text << " offset=" << offset;
  if (length != 0) text << " length=" << length;
  if (flags != 0) text << " flags=0" << std::oct << flags;
  if (mode != 0) text << " mode=0" << std::oct << mode;
  return text.str();
}

std::string Outcome::ToString() const {
  return result < 0 ? strerrorname_np(static_cast<int>(-result)) : std::to_string(result);
}

}  // namespace test
}  // namespace mssdfs
