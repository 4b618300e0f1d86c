#ifndef MSSDFS_TOOLS_CRASHTEST_THREADS_HISTORY_H_
#define MSSDFS_TOOLS_CRASHTEST_THREADS_HISTORY_H_

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "tools/crashtest/model/model.h"
#include "tools/crashtest/threads/look.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs::crashtest {

using Call = std::variant<Operation, Look>;

// When each call of several threads began and returned, and what it returned.
class History {
 public:
  // Counts the beginnings and returns so far.
  using Moment = uint64_t;

  // The calls start from `model`, and the clock shows `now` throughout.
  History(Model model, Mode mode, int64_t now) : model_(std::move(model)), mode_(mode), now_(now) {}

  // Returns the call's number.
  size_t Begin(Call call, std::string payload);
  // An operation that succeeds answers "".
  void Return(size_t number, Answer answer);
  Moment moment() const { return moment_; }

  // What the serial orders leave. Each has the calls that had returned by `moment`, with their
  // answers, and any of those in flight. A call follows those that returned before it began.
  std::vector<Tree> TreesAt(Moment moment) const;

 private:
  struct Entry {
    Call call;
    std::string payload;
    Moment began;
    Moment returned = UINT64_MAX;
    Answer answer = {};
  };
  class Search;

  std::vector<Entry> EntriesAt(Moment moment) const;
  void AddNamesOf(const Entry& listing, std::vector<Entry>& entries) const;

  const Model model_;
  const Mode mode_;
  const int64_t now_;
  std::vector<Entry> entries_;
  Moment moment_ = 0;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_THREADS_HISTORY_H_
