#ifndef MSSDFS_TOOLS_CRASHTEST_THREADS_LOOK_H_
#define MSSDFS_TOOLS_CRASHTEST_THREADS_LOOK_H_

#include <optional>
#include <string>

#include "tools/crashtest/model/model.h"

namespace mssdfs::crashtest {

// A call that changes nothing, and whose answer must fit the calls around it.
struct Look {
  enum Kind {
    kStat,    // the mode and the link count
    kRead,    // all the bytes
    kList,    // of a directory that keeps its path
    kListed,  // what a listing has said of one name; it is not called
  };

  Kind kind;
  std::string path = {};
  int slot = 0;
};

inline Look Stat(std::string path) { return {.kind = Look::kStat, .path = std::move(path)}; }
inline Look Read(int slot) { return {.kind = Look::kRead, .slot = slot}; }
inline Look List(std::string path) { return {.kind = Look::kList, .path = std::move(path)}; }

// What a call has returned, in words, or nothing if it failed.
using Answer = std::optional<std::string>;

std::string ToText(const Look& look);

// A listing's answer is its paths, each with a space after it.
Answer Ask(ulibfs_volume* volume, const Slots& slots, const Look& look);
// For any kind but kList, which is not atomic.
Answer Ask(const Model& model, const Look& look);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_THREADS_LOOK_H_
