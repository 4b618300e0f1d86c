#include "tools/crashtest/threads/race.h"

#include <algorithm>
#include <set>

#include "tools/crashtest/violation.h"

namespace mssdfs::crashtest {
namespace {

// The volume shows what some serial order of the calls leaves.
class OrderPromise final : public RecoveryPromise {
 public:
  OrderPromise(std::shared_ptr<const History> history, History::Moment moment)
      : history_(std::move(history)), moment_(moment) {}

  Tree Examine(Boot& boot) const override {
    constexpr size_t kMostListed = 6;
    if (!trees_) trees_ = history_->TreesAt(moment_);
    Tree found = Tree::Read(boot.volume());
    std::set<std::string> differences;
    for (const Tree& tree : *trees_) {
      const std::string difference = Difference(found, tree);
      if (difference.empty()) return found;
      if (differences.size() < kMostListed) differences.insert(difference);
    }
    std::string list;
    for (const std::string& difference : differences) list += "\n    " + difference;
    throw Violation("no serial order of the calls leaves these files:{}", list);
  }

 private:
  const std::shared_ptr<const History> history_;
  const History::Moment moment_;
  mutable std::optional<std::vector<Tree>> trees_;  // found when first needed
};

// Which of these a call gives may depend on how far it had got when it lost a race.
bool IsRefusal(int error) {
  return std::set{ENOENT, EEXIST, ENOTEMPTY, ENOTDIR, EISDIR, EINVAL, EPERM, EBADF, ENXIO}.contains(
      error);
}

// Such a call holds a std::mutex of the mount's descriptors while it uses shared memory.
bool Closes(const Call& call) {
  if (const auto* look = std::get_if<Look>(&call)) return look->kind == Look::kList;
  return std::get<Operation>(call).kind == Operation::kClose;
}

bool ChangesDescriptors(const Call& call) {
  const auto* operation = std::get_if<Operation>(&call);
  return Closes(call) || (operation != nullptr && operation->kind == Operation::kOpen);
}

class Racers {
 public:
  Racers(Boot& boot, const Driver& driver, const std::vector<Program>& programs,
         const Schedule& schedule)
      : boot_(boot),
        programs_(programs),
        slots_(driver.slots()),
        history_(std::make_shared<History>(driver.model(), boot.mode(), boot.now())),
        scheduler_(boot.testbed(), schedule),
        in_flight_(programs.size()) {}

  uint64_t Run() {
    try {
      scheduler_.Run(static_cast<int>(programs_.size()), [this](int thread) {
        for (const Call& call : programs_[thread]) Make(thread, call);
      });
    } catch (const Violation& deadlock) {
      throw Violation("{}{}", deadlock.what(), InFlight());
    }
    if (!failure_.empty()) throw Violation("{}", failure_);
    if (history_->TreesAt(history_->moment()).empty()) {
      throw Violation("no serial order of the calls gives these results");
    }
    return scheduler_.traps_sprung();
  }

 private:
  Scheduler::Traps TrapsFor(int thread, const Call& call) const {
    for (int other = 0; Closes(call) && other < std::ssize(programs_); other++) {
      if (other != thread && std::ranges::any_of(programs_[other], ChangesDescriptors)) {
        return Scheduler::Traps::kNo;
      }
    }
    return Scheduler::Traps::kYes;
  }

  Answer Ask(const Call& call, const std::string& payload) {
    const auto* look = std::get_if<Look>(&call);
    if (look != nullptr) return crashtest::Ask(boot_.volume(), slots_, *look);
    if (!Execute(boot_.volume(), slots_, std::get<Operation>(call), payload)) return std::nullopt;
    return "";
  }

  void Make(int thread, const Call& call) {
    const std::string text = std::visit([](const auto& kind) { return ToText(kind); }, call);
    const auto* operation = std::get_if<Operation>(&call);
    size_t number = 0;
    Answer answer;
    int error = 0;
    scheduler_.Call(TrapsFor(thread, call), [&] {
      const std::string payload =
          Payload(history_->moment(), operation != nullptr ? operation->length : 0);
      number = history_->Begin(call, payload);
      in_flight_[thread] = text;
      errno = 0;
      answer = Ask(call, payload);
      error = errno;
    });
    in_flight_[thread].clear();

    std::string what = fmt::format("thread {}: {}", thread + 1, text);
    if (!answer) what += fmt::format(" fails ({})", ulibfs_last_error());
    if (answer && !answer->empty()) what += " gives " + *answer;
    const auto* look = std::get_if<Look>(&call);
    if (!answer && (!IsRefusal(error) || (look != nullptr && look->kind == Look::kList))) {
      failure_ = what;
    }
    const auto during = std::make_shared<OrderPromise>(history_, history_->moment());
    history_->Return(number, std::move(answer));
    const auto after = std::make_shared<OrderPromise>(history_, history_->moment());
    boot_.Record({what + InFlight(), during, after}, [] {});
  }

  std::string InFlight() const {
    std::string text;
    for (size_t thread = 0; thread < in_flight_.size(); thread++) {
      if (in_flight_[thread].empty()) continue;
      text += fmt::format(", while thread {} is in {}", thread + 1, in_flight_[thread]);
    }
    return text;
  }

  Boot& boot_;
  const std::vector<Program>& programs_;
  Slots slots_;
  const std::shared_ptr<History> history_;
  Scheduler scheduler_;
  std::vector<std::string> in_flight_;  // each thread's call, or ""
  std::string failure_;                 // a call that failed for no good reason
};

}  // namespace

uint64_t Race(Boot& boot, const Driver& driver, const std::vector<Program>& programs,
              const Schedule& schedule) {
  boot.Tick();
  return Racers(boot, driver, programs, schedule).Run();
}

}  // namespace mssdfs::crashtest
