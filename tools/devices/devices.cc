// `mssdfs devices`: the namespaces that could hold a zone.
#include <fmt/core.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "tools/common/failure.h"
#include "tools/common/sizes.h"
#include "tools/devices/contents.h"
#include "tools/devices/namespaces.h"
#include "tools/devices/users.h"
#include "tools/subcommands.h"

namespace mssdfs::devices {
namespace {

using Json = nlohmann::ordered_json;

struct Candidate : Namespace {
  explicit Candidate(const Namespace& space)
      : Namespace(space), contents(Examine(node)), use(DescribeUse(node)) {}

  bool readable() const { return contents.kind != Contents::Kind::kUnreadable; }

  Contents contents;
  std::string use;
};

std::vector<Candidate> Survey(const std::vector<Namespace>& spaces) {
  return {spaces.begin(), spaces.end()};
}

Json OrNull(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json ToJson(const std::vector<Candidate>& candidates) {
  Json list = Json::array();
  for (const Candidate& each : candidates) {
    Json entry = {{"name", each.name},
                  {"path", OrNull(each.node)},
                  {"stable_path", OrNull(StableName(each.node))},
                  {"bytes", each.bytes},
                  {"holds", each.readable() ? Json(each.contents.text) : Json()},
                  {"use", OrNull(each.use)},
                  {"problem", OrNull(each.problem)}};
    if (each.mode.empty()) {
      entry["model"] = each.model;
    } else {
      entry["mode"] = each.mode;
      entry["persistence_domain"] = each.persistence;
      entry["bad_sectors"] = each.bad_sectors;
    }
    list.push_back(entry);
  }
  return list;
}

void Print(std::string_view title, const std::vector<Candidate>& candidates) {
  fmt::print("{}:{}\n", title, candidates.empty() ? " none" : "");
  for (const Candidate& each : candidates) {
    const std::string kind =
        each.mode.empty()
            ? each.model
            : fmt::format("{}, {}, persistence domain {}", each.name, each.mode, each.persistence);
    fmt::print("  {:<14}{}, {}\n", each.node.empty() ? each.name : each.node,
               FormatSize(each.bytes), kind);
    const auto detail = [](std::string_view lead, const std::string& text) {
      if (!text.empty()) fmt::print("{:16}{}{}\n", "", lead, text);
    };
    detail("also ", StableName(each.node));
    if (!each.node.empty()) {
      detail(each.readable() ? "holds " : "cannot be read: ", each.contents.text);
    }
    detail("is ", each.use);
    detail("cannot be used: ", each.problem);
  }
}

int Devices(bool json) {
  const std::vector<Candidate> memory = Survey(ListNvdimmNamespaces());
  const std::vector<Candidate> block = Survey(ListNvmeNamespaces());
  if (json) {
    const Json document = {{"memory", ToJson(memory)}, {"block", ToJson(block)}};
    // A label need not be UTF-8.
    fmt::print("{}\n",
               document.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace));
    return kExitSuccess;
  }
  Print("NVDIMM namespaces, for the memory zone", memory);
  Print("NVMe namespaces, for the block zone", block);
  if (memory.empty()) {
    fmt::print("\nImage files need neither: see `mssdfs mkfs`. `mssdfs vm` emulates both.\n");
  }
  return kExitSuccess;
}

}  // namespace
}  // namespace mssdfs::devices

void mssdfs::RegisterDevices(Command& mssdfs) {
  const auto json = std::make_shared<bool>(false);
  Command command =
      mssdfs.Subcommand("devices", "List the NVDIMM and NVMe namespaces, and what each holds",
                        "mssdfs devices --json", [json] { return devices::Devices(*json); });
  command.Flag("--json", "Print one JSON document", json.get());
}
