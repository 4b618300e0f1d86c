#include "tools/crashtest/threads/history.h"

#include <algorithm>
#include <set>
#include <sstream>

namespace mssdfs::crashtest {
namespace {

bool IsWrite(const Call& call) {
  const auto* operation = std::get_if<Operation>(&call);
  return operation != nullptr && operation->kind == Operation::kWrite;
}

bool IsChild(const std::string& path, const std::string& directory) {
  return path.size() > 1 && path.substr(0, std::max<size_t>(path.rfind('/'), 1)) == directory;
}

}  // namespace

// Tries every order, depth first.
class History::Search {
 public:
  Search(const History& history, Moment moment)
      : history_(history), moment_(moment), entries_(history.EntriesAt(moment)) {}

  std::vector<Tree> Run() && {
    Extend(history_.model_, std::vector<bool>(entries_.size()));
    return std::move(trees_);
  }

 private:
  // Whether all the calls that returned before `moment` are in the order.
  bool Covers(const std::vector<bool>& placed, Moment moment) const {
    for (size_t i = 0; i < entries_.size(); i++) {
      if (!placed[i] && entries_[i].returned < moment) return false;
    }
    return true;
  }

  bool MayComeNext(const std::vector<bool>& placed, size_t i) const {
    return !placed[i] && Covers(placed, entries_[i].began);
  }

  void Extend(const Model& model, std::vector<bool> placed) {
    // A look changes nothing, so it may as well come as soon as its answer is right. The entries
    // are in the order in which they began, so one pass finds them all.
    for (size_t i = 0; i < entries_.size(); i++) {
      const auto* look = std::get_if<Look>(&entries_[i].call);
      if (look == nullptr || !MayComeNext(placed, i)) continue;
      placed[i] = Ask(model, *look) == entries_[i].answer;
    }
    if (Covers(placed, moment_ + 1)) trees_.push_back(model.tree());
    for (size_t i = 0; i < entries_.size(); i++) {
      if (!std::holds_alternative<Operation>(entries_[i].call) || !MayComeNext(placed, i)) continue;
      placed[i] = true;
      Append(model, placed, entries_[i]);
      placed[i] = false;
    }
  }

  void Append(const Model& model, const std::vector<bool>& placed, const Entry& entry) {
    const auto& operation = std::get<Operation>(entry.call);
    const bool returned = entry.returned <= moment_;
    if (!returned && IsWrite(entry.call)) {
      for (const bool committed : {false, true}) {
        Model next = model;
        next.ApplyUnfinishedWrite(operation, entry.payload, history_.now_,
                                  {.tears = history_.mode_ == Mode::kSync, .committed = committed});
        Extend(next, placed);
      }
      return;
    }
    Model next = model;
    const bool succeeds = next.Apply(operation, entry.payload, history_.now_);
    if (succeeds == (!returned || entry.answer.has_value())) Extend(next, placed);
  }

  const History& history_;
  const Moment moment_;
  const std::vector<Entry> entries_;
  std::vector<Tree> trees_;
};

size_t History::Begin(Call call, std::string payload) {
  entries_.push_back({std::move(call), std::move(payload), ++moment_});
  return entries_.size() - 1;
}

void History::Return(size_t number, Answer answer) {
  entries_.at(number).returned = ++moment_;
  entries_.at(number).answer = std::move(answer);
}

// A listing is not atomic. It shows each name as that was at some moment of the call.
void History::AddNamesOf(const Entry& listing, std::vector<Entry>& entries) const {
  std::set<std::string> listed;
  std::istringstream words(listing.answer.value_or(""));
  for (std::string path; words >> path;) listed.insert(path);
  std::set<std::string> paths = listed;
  for (const auto& [path, node] : model_.tree().names) paths.insert(path);
  for (const Entry& entry : entries_) {
    if (const auto* operation = std::get_if<Operation>(&entry.call)) paths.insert(operation->path);
  }
  for (const std::string& path : paths) {
    if (!IsChild(path, std::get<Look>(listing.call).path)) continue;
    entries.push_back({Look{Look::kListed, path}, "", listing.began, listing.returned,
                       listed.contains(path) ? Answer("") : std::nullopt});
  }
}

std::vector<History::Entry> History::EntriesAt(Moment moment) const {
  // A read may see what a write has stored and has yet to make durable.
  const bool writing = std::ranges::any_of(entries_, [&](const Entry& entry) {
    return IsWrite(entry.call) && entry.began <= moment && entry.returned > moment;
  });
  std::vector<Entry> entries;
  for (const Entry& entry : entries_) {
    if (entry.began > moment) break;
    const auto* look = std::get_if<Look>(&entry.call);
    if (look != nullptr && (entry.returned > moment || (writing && look->kind == Look::kRead))) {
      continue;
    }
    if (look != nullptr && look->kind == Look::kList) {
      AddNamesOf(entry, entries);
    } else {
      entries.push_back(entry);
    }
  }
  return entries;
}

std::vector<Tree> History::TreesAt(Moment moment) const { return Search(*this, moment).Run(); }

}  // namespace mssdfs::crashtest
