#include "tools/crashtest/explorer.h"

#include <algorithm>

#include "tools/crashtest/promise.h"
#include "tools/crashtest/violation.h"

namespace mssdfs::crashtest {
namespace {

constexpr size_t kMostCutsInARow = 3;
// Of the states, one in so many has power cut again: in its recovery, or also in the calls after.
constexpr uint64_t kRecoveryCutOneIn = 32;
constexpr Sampling kRecoverySampling{4};
constexpr uint64_t kLaterCutOneIn = 400;
constexpr Sampling kLaterSampling{16};

// A recovery that finishes an upgrade is long, and would otherwise have most of the states.
Sampling Thinned(Sampling sampling, const Trace& recovery) {
  constexpr uint64_t kEventsOfALongRecovery = 128;
  const auto end = std::ranges::find(recovery.events, Event::kReturn, &Event::kind);
  return {sampling.one_in * (1 + (end - recovery.events.begin()) / kEventsOfALongRecovery)};
}

}  // namespace

const char* NameOf(Site site) {
#define MSSDFS_SITE_NAME(name) #name,
  static constexpr std::array kNames{MSSDFS_SITES(MSSDFS_SITE_NAME)};
#undef MSSDFS_SITE_NAME
  return kNames.at(static_cast<size_t>(site));
}

void Explorer::Drop(std::optional<Site> site) {
  dropping_ = site.has_value();
  testbed_.Drop(site);
}

std::optional<Finding> Explorer::Explore(const StateId& id) {
  at_ = id;
  wanted_ = std::exchange(at_.cuts, {});
  finding_.reset();
  replayed_.clear();
  checked_.clear();
  Image& image = testbed_.image();
  const Image::Mark garbage = image.mark();
  testbed_.ActAs(id.sim ? BackEnd::kSim : BackEnd::kFile);
  testbed_.Announce(announced_.value_or(id.domain));
  if (id.sim && !drive_of_garbage_) drive_of_garbage_ = std::make_unique<ModelledDrive>(image);
  Trace trace;
  Sampling sampling;
  size_t steps = 0;
  try {
    Boot boot(testbed_, trace, id.mode, at_.Hash(), 0);
    sampling = id.family->run(boot, id.index);
    steps = trace.steps.size();
    boot.CheckAfterUnmount();
  } catch (const Violation& violation) {
    Report(trace, violation.what());
  }
  if (image.DropStrayStores()) Report(trace, "a store went round the persistence layer");
  image.RollBack(garbage);
  if (!finding_) Walk(trace, sampling, steps, id.sim ? drive_of_garbage_.get() : nullptr);
  image.RollBack(garbage);
  if (!wanted_.empty() && !finding_ && replayed_.empty()) throw std::out_of_range(id.ToText());
  return finding_;
}

bool Explorer::Walk(const Trace& trace, Sampling sampling, size_t steps,
                    const ModelledDrive* drive) {
  WriteCache cache(testbed_.image(), trace, drive, at_.domain);
  levels_.push_back({&trace});
  bool going = true;
  size_t step = 0;
  for (const Event& event : trace.events) {
    if (!going || step == steps) break;
    // Between two of these, what is at risk only grows. So a cut just before each covers the rest.
    const Promise* promise = nullptr;
    if (event.kind == Event::kFence || event.kind == Event::kDeviceFlush) {
      promise = trace.steps[step].during.get();
    } else if (event.kind == Event::kReturn) {
      promise = trace.steps[step].after.get();
    }
    if (promise != nullptr) {
      levels_.back() = {&trace, step, &event};
      going = Cut(cache, *promise, sampling);
    }
    cache.Play(event);
    if (event.kind == Event::kReturn) step++;
  }
  levels_.pop_back();
  return going;
}

bool Explorer::Cut(WriteCache& cache, const Promise& promise, Sampling sampling) {
  const Level level = levels_.back();
  const uint64_t event = level.event - level.trace->events.data();
  const size_t depth = at_.cuts.size();
  const bool replaying = !wanted_.empty();
  if (replaying ? wanted_[depth].event != event : dropping_ && !cache.AnyOverdue()) return true;
  const bool returned = level.event->kind == Event::kReturn;
  const uint64_t promise_key = Mix(at_.Hash(), 2 * level.step + (returned ? 1 : 0));
  Prng prng(Mix(at_.Hash(), event));
  const Outcomes outcomes(cache.at_risk(), prng.Next());
  Image& image = testbed_.image();
  bool going = true;
  for (uint64_t outcome = 0; going && outcome < outcomes.size(); outcome++) {
    // Outcome 0 loses everything, which is the test of a call that has returned.
    const bool sampled = prng.OneIn(sampling.one_in) || (returned && outcome == 0) || dropping_;
    if (replaying ? wanted_[depth].outcome != outcome : !sampled) continue;
    if (stop_()) return false;
    const PersistedWords persisted = outcomes[outcome];
    levels_.back().outcomes = &outcomes;
    levels_.back().persisted = &persisted;
    const Image::Mark durable = image.mark();
    const std::unique_ptr<ModelledDrive> drive = cache.CutPower(persisted);
    at_.cuts.push_back({event, outcome});
    if (checked_.insert(Mix(promise_key, image.hash())).second) going = Visit(promise, drive.get());
    at_.cuts.pop_back();
    image.RollBack(durable);
  }
  return going;
}

bool Explorer::Visit(const Promise& promise, const ModelledDrive* drive) {
  Image& image = testbed_.image();
  distinct_.insert(image.hash());
  const Image::Mark crashed = image.mark();
  const size_t depth = at_.cuts.size();
  Trace trace;
  try {
    Boot boot(testbed_, trace, at_.mode, at_.Hash(), static_cast<int>(depth));
    promise.Check(boot);
  } catch (const Violation& violation) {
    Report(trace, violation.what());
    return false;
  }
  image.RollBack(crashed);
  if (depth == wanted_.size()) {
    replayed_ = Account(trace);
    return false;
  }
  if (!wanted_.empty()) return Walk(trace, {}, trace.steps.size(), drive);
  if (depth == kMostCutsInARow || dropping_) return true;
  Prng prng(~at_.Hash());
  if (prng.OneIn(kLaterCutOneIn))
    return Walk(trace, Thinned(kLaterSampling, trace), trace.steps.size(), drive);
  return !prng.OneIn(kRecoveryCutOneIn) || Walk(trace, Thinned(kRecoverySampling, trace), 1, drive);
}

void Explorer::Report(const Trace& last, const char* problem) {
  finding_ = {at_.ToText(), fmt::format("{}wrong: {}\n", Account(last), problem)};
}

std::string Explorer::Account(const Trace& last) const {
  std::string text;
  const auto list = [&](const Trace& trace, size_t steps) {
    for (size_t i = 0; i < steps; i++) text += fmt::format("  {}\n", trace.steps[i].what);
  };
  for (const Level& level : levels_) {
    list(*level.trace, level.step + 1);
    std::string when = "after the last call";
    if (level.event->kind != Event::kReturn) {
      when = fmt::format("in the last call, before {}", NameOf(level.event->site));
    }
    if (level.event->thread != 0) when += fmt::format(" of thread {}", level.event->thread);
    text += fmt::format("power fails {}: {}\n", when, level.outcomes->Describe(*level.persisted));
  }
  list(last, last.steps.size());
  return text;
}

}  // namespace mssdfs::crashtest
