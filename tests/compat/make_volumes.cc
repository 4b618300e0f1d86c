// Writes the volumes that keep_volumes.sh keeps, each with its manifest.
// usage: compat_make_volumes FOLDER|--format-version
#include <fmt/core.h>

#include <filesystem>
#include <fstream>

#include "tests/compat/crashes.h"
#include "tests/compat/structures.h"
#include "ulibfs/mkfs/mkfs.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;

Image Format(Mode mode, uint32_t split) {
  Image image;
  Device device = image.MakeDevice();
  Must(FormatDevice(device,
                    Must(NewSuperblock(Image::kMemoryBytes, Image::kBlockZoneBytes, mode, split))));
  return image;
}

Image Fill(Mode mode, uint32_t split) {
  Image image = Format(mode, split);
  MountOptions options = Mounted::kPredictable;
  options.split = kAdaptiveSplit;
  AddEveryStructure(Mounted(image.MakeDevice(), options));
  return image;
}

void WriteFile(const fs::path& path, uint64_t offset, const void* bytes, uint64_t count) {
  std::ofstream file(path, std::ios::binary);
  if (!file.seekp(offset).write(static_cast<const char*>(bytes), count).flush()) {
    throw std::runtime_error("cannot write " + path.string());
  }
}

void Save(const fs::path& volume, const FrozenImage& frozen) {
  const std::optional<Manifest> manifest = Recover(frozen, Detail::kAll);
  if (!manifest) throw std::runtime_error("fsck finds a problem in " + volume.string());
  const std::string text = ToText(*manifest);
  const Image image = frozen.Thaw();
  fs::create_directories(volume);
  WriteFile(volume / "manifest", 0, text.data(), text.size());
  WriteFile(volume / "memory", kMemoryImageOffset, image.data(), Image::kMemoryBytes);
  WriteFile(volume / "block", 0, image.data() + Image::kMemoryBytes, Image::kBlockZoneBytes);
}

void MakeVolumes(const fs::path& folder) {
  const Image whole = Fill(Mode::kSync, 64 * kKiB);
  {
    // Under a fixed split, fallocate sets flash aside.
    const Mounted volume(whole.MakeDevice());
    Must(ulibfs_fallocate(volume, volume.Open("credit"), 0, 0, 128 * kKiB));
  }
  Save(folder / "whole", FrozenImage(whole));

  using enum Record;
  const auto crash = [&](const char* name, const std::vector<Record>& needed,
                         const std::function<void(const Mounted&)>& call) {
    fmt::print(stderr, "Making {}\n", name);
    Save(folder / name, Interrupt(Fill(Mode::kStrict, kAdaptiveSplit), call, needed));
  };
  // A file outgrows its partition, so the journal's record waits for a pswap.
  crash("crash-in-move", {kTableLog, kJournal, kLane},
        [](const Mounted& volume) { volume.WriteFile("names/small", Pattern('q', 5000), 11); });
  crash("crash-in-rename", {kJournal, kLane, kUnsettled},
        [](const Mounted& volume) { Must(ulibfs_rename(volume, "second-name", "ranges")); });
  crash("crash-in-create", {kClaims, kLane, kUnsettled},
        [](const Mounted& volume) { volume.WriteFile("names/deep/empty/first", ""); });
  // Too large for a lane, so it is staged in a nameless file and swapped in.
  crash("crash-in-swap", {kTableTask, kLane, kUnsettled}, [](const Mounted& volume) {
    volume.WriteFile("huge-page", Pattern('r', 1536 * kKiB), 8 * kKiB);
  });
}

}  // namespace
}  // namespace mssdfs

int main(int argc, char** argv) {
  try {
    if (argc != 2) throw std::runtime_error("give one folder; `make keep-volumes` runs this");
    if (argv[1] == std::string_view("--format-version")) {
      fmt::print("{}\n", mssdfs::kFormatVersion);
    } else {
      mssdfs::MakeVolumes(argv[1]);
    }
  } catch (const std::exception& error) {
    fmt::print(stderr, "compat_make_volumes: {}\n", error.what());
    return 1;
  }
}
