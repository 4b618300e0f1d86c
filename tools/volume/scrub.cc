#include <fmt/core.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "tools/common/failure.h"
#include "tools/common/progress_line.h"
#include "tools/common/sizes.h"
#include "tools/common/volume_text.h"
#include "tools/subcommands.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs {
namespace {

struct ScrubArguments {
  std::string volume;
  std::optional<std::string> rate;
  bool json = false;
};

class ScrubOutput {
 public:
  explicit ScrubOutput(const ScrubArguments& arguments) : arguments_(arguments) {}

  void Listen(ulibfs_volume* volume, ulibfs_scrub_options& options) {
    if (ulibfs_volume_info info{}; ulibfs_info(volume, &info) == 0)
      used_bytes_ = info.memory_zone.bytes - info.memory_zone.free_bytes + info.block_zone.bytes -
                    info.block_zone.free_bytes;
    options.context = this;
    options.progress = [](void* output, uint64_t checked) { Of(output).ShowProgress(checked); };
    options.damaged = [](void* output, const ulibfs_damage* damage) { Of(output).Add(*damage); };
  }

  // `status` is what the library returned. Returns the exit status.
  int Finish(int status, const ulibfs_scrub_totals& totals) const {
    progress_.Show("");
    if (status < 0) fmt::print(stderr, "mssdfs {}\n", ulibfs_last_error());
    if (arguments_.json) {
      const Json report = {{"checked_bytes", totals.checked_bytes},
                           {"repaired", totals.repaired},
                           {"damaged", damaged_},
                           {"unprotected_bytes", totals.unprotected_bytes},
                           {"finished", status >= 0}};
      fmt::print("{}\n",
                 report.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace));
    } else if (status >= 0) {
      PrintSummary(totals);
    }
    return status < 0 ? kExitCouldNotCheck : status;
  }

 private:
  using Json = nlohmann::ordered_json;

  static ScrubOutput& Of(void* output) { return *static_cast<ScrubOutput*>(output); }

  void ShowProgress(uint64_t checked) const {
    progress_.Show(fmt::format("checked {} of about {}", FormatSize(checked),
                               FormatSize(std::max(checked, used_bytes_))));
  }

  void Add(const ulibfs_damage& damage) {
    const bool is_data = damage.length != 0;
    (is_data ? has_bad_data_ : has_bad_metadata_) = true;
    damaged_.push_back({{"path", damage.path != nullptr ? Json(damage.path) : Json()},
                        {"offset", damage.offset},
                        {"length", damage.length},
                        {"inode", damage.inode},
                        {"kind", is_data ? "data" : "metadata"}});
    if (arguments_.json) return;
    progress_.Show("");
    std::string owner = damage.inode == 0 ? "the volume" : fmt::format("inode {}", damage.inode);
    if (damage.path != nullptr) owner = Printable(damage.path);
    fmt::print("damaged: {}: {}\n", owner,
               is_data ? fmt::format("{} bytes at offset {}", damage.length, damage.offset)
                       : "its metadata");
  }

  void PrintSummary(const ulibfs_scrub_totals& totals) const {
    if (has_bad_data_) fmt::print("overwrite those bytes from a backup, or delete their files\n");
    if (has_bad_metadata_)
      fmt::print("for the metadata, unmount the volume and run `mssdfs fsck --repair`\n");
    if (totals.unprotected_bytes != 0)
      fmt::print("{} on flash has no checksums, and could not get them\n",
                 FormatSize(totals.unprotected_bytes));
    fmt::print("{}: {} checked, {} page{} repaired, {}\n", arguments_.volume,
               FormatSize(totals.checked_bytes), totals.repaired, totals.repaired == 1 ? "" : "s",
               damaged_.empty() ? "no damage left" : "damage is left");
  }

  const ScrubArguments& arguments_;
  const ProgressLine progress_;
  uint64_t used_bytes_ = 0;
  Json damaged_ = Json::array();
  bool has_bad_data_ = false;
  bool has_bad_metadata_ = false;
};

int RunScrub(const ScrubArguments& arguments) {
  ulibfs_scrub_options options{};
  if (arguments.rate &&
      (ulibfs_parse_size(arguments.rate->c_str(), &options.bytes_per_second) != 0 ||
       options.bytes_per_second == 0))
    throw UsageError(
        fmt::format("bad --rate '{}': give a size above 0, such as 100M", *arguments.rate));
  ScrubOutput output(arguments);
  ulibfs_scrub_totals totals{};
  const std::unique_ptr<ulibfs_volume, decltype(&ulibfs_unmount)> volume(
      ulibfs_mount(arguments.volume.c_str(), nullptr), ulibfs_unmount);
  if (volume == nullptr) return output.Finish(-1, totals);
  output.Listen(volume.get(), options);
  const int status = ulibfs_scrub(volume.get(), &options, &totals);
  return output.Finish(status, totals);
}

}  // namespace

void RegisterScrub(Command& mssdfs) {
  const auto arguments = std::make_shared<ScrubArguments>();
  Command scrub = mssdfs.Subcommand(
      "scrub",
      "Check a volume in use against its checksums, and mend what can be; exits as fsck does",
      "mssdfs scrub vol --rate 100M", [arguments] { return RunScrub(*arguments); });
  scrub.Required("VOL", "A directory that mkfs made, /dev/mssd0, a service's socket, or VOL@NAME",
                 &arguments->volume);
  scrub.Optional("--rate", "SIZE", "The most to read in a second", &arguments->rate);
  scrub.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
