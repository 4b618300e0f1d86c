// `mssdfs devices`: the devices that could hold a zone.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "tools/common/failure.h"
#include "tools/common/sizes.h"
#include "tools/devices/contents.h"
#include "tools/devices/cxl.h"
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
      entry["persistence_domain"] = DomainName(each.domain);
      entry["bad_sectors"] = each.bad_sectors;
      entry["cxl_devices"] = each.cxl_devices;
    }
    list.push_back(entry);
  }
  return list;
}

Json ToJson(const std::vector<CxlDevice>& devices) {
  Json list = Json::array();
  for (const CxlDevice& each : devices) {
    Json regions = Json::array();
    for (const CxlRegion& region : each.regions) {
      regions.push_back({{"name", region.name},
                         {"bytes", region.bytes},
                         {"persistent", region.persistent},
                         {"enabled", region.enabled},
                         {"devices", region.devices}});
    }
    // Not every reader of JSON keeps a number of 64 bits whole.
    list.push_back({{"name", each.name},
                    {"pci_address", each.pci_address},
                    {"serial", fmt::format("{:#x}", each.serial)},
                    {"persistent_bytes", each.persistent_bytes},
                    {"volatile_bytes", each.volatile_bytes},
                    {"regions", regions},
                    {"problem", OrNull(each.problem)}});
  }
  return list;
}

void PrintDetail(std::string_view lead, const std::string& text) {
  if (!text.empty()) fmt::print("{:16}{}{}\n", "", lead, text);
}

std::string Listed(const std::vector<std::string>& names) {
  return fmt::format("{}", fmt::join(names, ", "));
}

void Print(const std::vector<CxlDevice>& devices) {
  fmt::print("CXL memory devices:{}\n", devices.empty() ? " none" : "");
  for (const CxlDevice& each : devices) {
    fmt::print("  {:<14}{} persistent, {} volatile, at {}, serial {:#x}\n", each.name,
               FormatSize(each.persistent_bytes), FormatSize(each.volatile_bytes), each.pci_address,
               each.serial);
    for (const CxlRegion& region : each.regions) {
      PrintDetail("in ", fmt::format("{}: {}, {}, over {}{}", region.name, FormatSize(region.bytes),
                                     region.persistent ? "persistent" : "volatile",
                                     Listed(region.devices), region.enabled ? "" : ", disabled"));
    }
    PrintDetail("cannot be used: ", each.problem);
  }
}

void Print(std::string_view title, const std::vector<Candidate>& candidates) {
  fmt::print("{}:{}\n", title, candidates.empty() ? " none" : "");
  for (const Candidate& each : candidates) {
    const std::string kind = each.mode.empty()
                                 ? each.model
                                 : fmt::format("{}, {}, persistence domain {}", each.name,
                                               each.mode, DomainName(each.domain));
    fmt::print("  {:<14}{}, {}\n", each.node.empty() ? each.name : each.node,
               FormatSize(each.bytes), kind);
    PrintDetail("on CXL ", Listed(each.cxl_devices));
    PrintDetail("also ", StableName(each.node));
    if (!each.node.empty()) {
      PrintDetail(each.readable() ? "holds " : "cannot be read: ", each.contents.text);
    }
    PrintDetail("is ", each.use);
    PrintDetail("cannot be used: ", each.problem);
  }
}

int Devices(bool json) {
  const std::vector<Candidate> memory = Survey(ListNvdimmNamespaces());
  const std::vector<Candidate> ram = Survey(ListVolatileDax());
  const std::vector<CxlDevice> cxl = ListCxlDevices();
  const std::vector<Candidate> block = Survey(ListNvmeNamespaces());
  if (json) {
    const Json document = {{"memory", ToJson(memory)},
                           {"block", ToJson(block)},
                           {"volatile", ToJson(ram)},
                           {"cxl", ToJson(cxl)}};
    // A label need not be UTF-8.
    fmt::print("{}\n",
               document.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace));
    return kExitSuccess;
  }
  Print(cxl);
  Print("NVDIMM namespaces, for the memory zone", memory);
  if (!ram.empty()) Print("Volatile device-DAX, for a memory zone that a reboot empties", ram);
  Print("NVMe namespaces, for the block zone", block);
  if (memory.empty()) {
    fmt::print("\nImage files need none of these: see `mssdfs mkfs`. `mssdfs vm` emulates them.\n");
  }
  return kExitSuccess;
}

}  // namespace
}  // namespace mssdfs::devices

void mssdfs::RegisterDevices(Command& mssdfs) {
  const auto json = std::make_shared<bool>(false);
  Command command =
      mssdfs.Subcommand("devices", "List the CXL, NVDIMM and NVMe devices, and what each holds",
                        "mssdfs devices --json", [json] { return devices::Devices(*json); });
  command.Flag("--json", "Print one JSON document", json.get());
}
