#include "tools/crashtest/model/driver.h"

#include "tools/crashtest/violation.h"

namespace mssdfs::crashtest {

namespace {

// Puts the old bytes in the payload, but for a few here and there.
void KeepMostOf(const std::string& old, uint64_t offset, std::string& payload) {
  for (uint64_t at = 0; at < payload.size() && offset + at < old.size(); at++) {
    if (at % 3000 < 100 || at % 3000 >= 140) payload[at] = old[offset + at];
  }
}

}  // namespace

Driver::Driver(Boot& boot, Model model)
    : boot_(boot), model_(std::move(model)), tree_(std::make_shared<Tree>(model_.tree())) {}

Driver::Plan Driver::PlanFor(Operation operation, Cuts cuts) {
  // The real clock is coarse, and a write that finds the time unchanged flushes less.
  if (++calls_ % 5 != 0) boot_.Tick();
  Plan plan{};
  Interval torn;
  if (operation.kind == Operation::kWrite) {
    const uint64_t size = model_.SizeIn(operation.slot);
    if (operation.offset == Operation::kEnd) operation.offset = size;
    plan.payload = Payload(Mix(boot_.now(), calls_), operation.length);
    if (operation.flags == Operation::kPatch && size != 0) {
      KeepMostOf(*model_.tree().nodes.at(model_.NodeIn(operation.slot)).bytes, operation.offset,
                 plan.payload);
    }
    if (boot_.mode() == Mode::kSync) {
      torn = {operation.offset, std::min(operation.offset + operation.length, size)};
    }
  }
  if (operation.kind == Operation::kSetXattr || operation.kind == Operation::kStore) {
    plan.payload = Payload(calls_, operation.length);
  }
  plan.succeeds = model_.Apply(operation, plan.payload, boot_.now());
  if (cuts == Cuts::kYes) {
    const auto before = std::exchange(tree_, std::make_shared<Tree>(model_.tree()));
    plan.during = std::make_shared<TreePromise>(before, tree_, model_.NodeIn(operation.slot), torn);
  }
  plan.operation = std::move(operation);
  return plan;
}

bool Driver::Execute(const Plan& plan) {
  const auto execute = [&] {
    return crashtest::Execute(boot_.volume(), slots_, plan.operation, plan.payload);
  };
  if (plan.operation.kind == Operation::kHandOff) boot_.testbed().SetThread(plan.operation.flags);
  if (plan.operation.kind != Operation::kStore) return execute();
  if (plan.succeeds) boot_.testbed().RecordStores([&] { execute(); });
  return plan.succeeds;
}

bool Driver::Run(const Plan& plan, NoSpace no_space) {
  bool refused = false;
  boot_.Record({ToText(plan.operation), plan.during, plan.during ? AsItIs() : nullptr}, [&] {
    errno = 0;
    if (Execute(plan) == plan.succeeds) return;
    if (!plan.succeeds) throw Violation("the last call succeeds, and should fail");
    refused = errno == ENOSPC && no_space == NoSpace::kAllowed;
    if (!refused) throw Violation("the last call fails: {}", ulibfs_last_error());
  });
  return !refused;
}

void Driver::Do(const Operations& operations) {
  for (const Operation& operation : operations) Run(PlanFor(operation, Cuts::kYes));
}

void Driver::Prepare(const Operations& operations) {
  for (const Operation& operation : operations) Run(PlanFor(operation, Cuts::kNo));
  tree_ = std::make_shared<Tree>(model_.tree());
}

bool Driver::Attempt(const Operation& operation, Cuts cuts) {
  const Model before = model_;
  if (Run(PlanFor(operation, cuts), NoSpace::kAllowed)) return true;
  model_ = before;
  // An open that fails leaves its slot empty.
  if (operation.kind == Operation::kOpen) model_.Apply(Close(operation.slot), "", boot_.now());
  tree_ = std::make_shared<Tree>(model_.tree());
  Step& step = boot_.last_step();
  step.what += ", which finds no space";
  if (cuts == Cuts::kYes) step.during = step.after = AsItIs();
  return false;
}

void Driver::Exhaust(FunctionRef<Operation(int)> next) {
  for (int number = 0; Attempt(next(number), Cuts::kNo);) number++;
}

bool Driver::DoAndDie(const Operation& operation, Kill kill) {
  const Plan plan = PlanFor(operation, Cuts::kYes);
  boot_.Record({ToText(plan.operation), nullptr, plan.during}, [&] {
    points_passed_ = boot_.testbed().RunUntilKilled(
        kill.point, [&] { Execute(plan); }, kill.site);
    boot_.Abandon();
  });
  boot_.last_step().what += fmt::format(", killed at flush or fence {}", points_passed_);
  Tree found;
  boot_.Record(
      {kill.others_mounted ? "mount beside the dead process" : "mount", plan.during, plan.during},
      [&] {
        boot_.Mount(kill.others_mounted ? SharedMemory::kKept : SharedMemory::kFresh);
        found = plan.during->Examine(boot_);
      });
  // Nobody flushes the bytes of a torn overwrite. And only a dead writer's lock tells which inode
  // may have a size or a time in the cache alone.
  const bool stores_in_place =
      operation.kind == Operation::kWrite || operation.kind == Operation::kSwapRange;
  if (plan.during->may_tear() || (stores_in_place && !kill.others_mounted)) return false;
  model_ = Model(std::move(found));
  tree_ = std::make_shared<Tree>(model_.tree());
  slots_ = {};
  boot_.last_step().after = AsItIs();
  return true;
}

void Driver::Unmount() {
  const PromisePtr during = AsItIs();
  model_.Unmount();
  tree_ = std::make_shared<Tree>(model_.tree());
  boot_.Record({"unmount", during, AsItIs()}, [&] { boot_.Unmount(); });
}

}  // namespace mssdfs::crashtest
