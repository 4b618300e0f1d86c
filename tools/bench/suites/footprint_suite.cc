// A process's peak resident memory, with the memory zone and the host cache that it has touched.
#include <fcntl.h>
#include <fmt/core.h>

#include "tools/bench/fixtures/measured_child.h"
#include "tools/bench/fixtures/unaligned_writes.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/scratch_volume.h"

namespace mssdfs::bench {
namespace {

// Writes a file in order, overwrites some of it at random, and reads all of it at random.
void Use(const std::string& path, const std::string& options, uint64_t bytes) {
  constexpr uint64_t kPiece = 256 * kKiB;
  const MountedVolume volume = MountVolume(path, options);
  const auto fd =
      static_cast<int>(Checked(ulibfs_open(volume.get(), "/", O_RDWR | O_TMPFILE, 0600)));
  Payloads payloads(kPiece);
  std::mt19937_64 random(1);
  const auto write = [&](uint64_t count, uint64_t offset) {
    Checked(ulibfs_pwrite(volume.get(), fd, payloads.Next(count).data(), count,
                          static_cast<off_t>(offset)));
  };
  for (uint64_t at = 0; at < bytes; at += kPiece) write(kPiece, at);
  for (uint64_t at = 0; at < bytes; at += kPiece) write(1000, random() % (bytes - 1000));
  std::vector<std::byte> buffer(kPiece);
  for (uint64_t at = 0; at < bytes; at += kPiece) {
    Checked(ulibfs_pread(volume.get(), fd, buffer.data(), kPiece,
                         static_cast<off_t>(random() % bytes)));
  }
}

}  // namespace

std::vector<Case> PrepareFootprint(const Settings& settings) {
  constexpr uint64_t kZone = 16 * kMiB;
  const uint64_t smaller = (settings.quick ? 1 : 10) * kZone;
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    const auto volume = std::make_shared<ScratchVolume>(kZone, 12 * smaller);
    for (const uint64_t bytes : {smaller, 10 * smaller}) {
      const auto rounds = std::make_shared<Rounds>([=] {
        return Rounds::Results{
            {"data", MeasureInChild([&] { Use(volume->path(), target.mount_options, bytes); })}};
      });
      cases.push_back(
          {.name = {fmt::format("data-{}M", bytes / kMiB), target.name},
           .run = rounds->RunOf("data"),
           .durability = InfoOf(MountVolume(volume->path(), target.mount_options)).durability,
           .once = true});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
