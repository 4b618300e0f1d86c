#include "tools/crashtest/campaign.h"

#include <algorithm>
#include <chrono>

namespace mssdfs::crashtest {
namespace {

// More would mostly be one bug over again.
constexpr size_t kMostFindings = 5;

double SecondsNow() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

bool FurtherBehind(const Coverage& a, const Coverage& b) {
  return a.seconds / a.family->share < b.seconds / b.family->share;
}

}  // namespace

uint64_t Campaign::Workloads() const {
  uint64_t sum = 0;
  for (const Coverage& part : coverage) sum += part.workloads;
  return sum;
}

uint64_t Campaign::CrashStates() const {
  uint64_t sum = 0;
  for (const Coverage& part : coverage) sum += part.crash_states;
  return sum;
}

Campaign RunCampaign(const Scope& scope, uint64_t seed, double seconds,
                     const std::function<void(const Campaign&)>& progress) {
  Campaign campaign;
  for (const Family& family : kFamilies) {
    if (!RunsOn(family, scope.sim) || (scope.family != nullptr && scope.family != &family))
      continue;
    for (const Mode mode : scope.modes) campaign.coverage.push_back({mode, &family});
  }
  double deadline = 0;
  Explorer explorer([&] { return SecondsNow() >= deadline; });
  deadline = SecondsNow() + seconds;
  while (SecondsNow() < deadline && campaign.findings.size() < kMostFindings) {
    Coverage& next =
        *std::min_element(campaign.coverage.begin(), campaign.coverage.end(), FurtherBehind);
    const double start = SecondsNow();
    const uint64_t known = explorer.distinct_states();
    if (auto finding = explorer.Explore(
            {next.mode, next.family, seed, next.workloads++, {}, scope.sim, scope.domain})) {
      campaign.findings.push_back(std::move(*finding));
    }
    next.crash_states += explorer.distinct_states() - known;
    next.seconds += SecondsNow() - start;
    progress(campaign);
  }
  return campaign;
}

}  // namespace mssdfs::crashtest
