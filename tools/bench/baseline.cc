#include "tools/bench/baseline.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "tools/common/failure.h"
#include "tools/common/text_file.h"

namespace mssdfs::bench {

Baseline::Baseline(const std::string& path) try {
  const auto json = nlohmann::json::parse(ReadSmallFile(path));
  for (const auto& result : json.at("results")) {
    const auto text = [&](const char* field) { return result.at(field).get<std::string>(); };
    seconds_[{text("suite"), text("workload"), text("target")}] = result.at("median_seconds");
  }
} catch (const nlohmann::json::exception&) {
  throw Failure(fmt::format("{} is not what `mssdfs bench --json` prints", path));
}

void Baseline::Compare(std::vector<Figure>& figures) const {
  for (Figure& figure : figures) {
    const auto earlier = seconds_.find({figure.suite, figure.name.workload, figure.name.target});
    if (earlier != seconds_.end())
      figure.speed_over_baseline = earlier->second / figure.median_seconds();
  }
}

}  // namespace mssdfs::bench
