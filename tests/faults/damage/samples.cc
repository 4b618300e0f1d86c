#include "tests/faults/damage/samples.h"

#include <functional>
#include <optional>

#include "tests/faults/support/mounted.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/mkfs/mkfs.h"

namespace mssdfs {
namespace {

// Freezes the image at a chosen fence.
class Photographer final : public Recorder {
 public:
  Photographer(const Image& image, std::vector<FrozenImage>& samples)
      : image_(image), samples_(samples) {}

  // At the first fence of this site in the call, if it has one.
  void Catch(Site site, const std::function<void()>& call) {
    awaited_ = site;
    call();
    awaited_.reset();
  }

  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override {}
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override {}
  void Fenced(Site site) override {
    if (awaited_ != site) return;
    samples_.emplace_back(image_);
    awaited_.reset();
  }

 private:
  const Image& image_;
  std::vector<FrozenImage>& samples_;
  std::optional<Site> awaited_;
};

void AddNames(const Mounted& volume) {
  for (const char* path : {"a", "a/b", "a/b/empty", "indexed"}) {
    Must(ulibfs_mkdir(volume, path, 0755));
  }
  for (int i = 0; i < 30; i++) {
    volume.WriteFile("indexed/" + std::string(i % 7 * 30, 'n') + std::to_string(i), "");
  }
  Must(ulibfs_unlink(volume, "indexed/7"));
  volume.WriteFile("a/b/small", "a few bytes");
  Must(ulibfs_link(volume, "a/b/small", "second-name"));
  Must(ulibfs_symlink(volume, "a/b/small", "short-link"));
  Must(ulibfs_symlink(volume, std::string(300, 't').c_str(), "a/long-link"));
  Must(ulibfs_mkfifo(volume, "a/fifo", 0644));
  for (const char* path : {"a", "a/b/small"}) {
    Must(ulibfs_setxattr(volume, path, "user.short", "v", 1, 0));
    Must(ulibfs_setxattr(volume, path, "user.long", Pattern('x', 300).data(), 300, 0));
  }
}

void AddData(const Mounted& volume) {
  volume.WriteFile("mixed", Pattern('a', 200 * kKiB + 100));
  for (int i = 0; i < 16; i++) volume.WriteFile("mixed", "newer", 70 * kKiB + i * 1000);
  volume.WriteFile("mixed", Pattern('b', kPageBytes), 8 * kKiB);
  volume.WriteFile("sparse", Pattern('c', 64 * kKiB), kGiB);
  volume.WriteFile("huge-page", Pattern('d', kHugePageBytes));
  const int fd = volume.Open("reserved");
  Must(ulibfs_fallocate(volume, fd, FALLOC_FL_KEEP_SIZE, 0, 40 * kKiB));
  Must(ulibfs_close(volume, fd));
}

void InterruptCalls(const Mounted& volume, Photographer& photographer) {
  volume.WriteAt(volume.Open("/", O_RDWR | O_TMPFILE), Pattern('e', 70 * kKiB), 0);
  const int mixed = volume.Open("mixed");
  const int growing = volume.Open("growing");
  volume.WriteAt(growing, Pattern('f', 3000), 0);
  photographer.Catch(Site::kLaneRecordFence, [&] { volume.WriteAt(growing, "logged", 10); });
  photographer.Catch(Site::kPptLogFence,
                     [&] { volume.WriteAt(growing, Pattern('g', 3000), 3000); });
  photographer.Catch(Site::kJournalRecordFence,
                     [&] { Must(ulibfs_rename(volume, "second-name", "indexed/14")); });
  photographer.Catch(Site::kPptApplyFence, [&] { volume.WriteFile("a/b/empty/first", ""); });
  photographer.Catch(Site::kDataEndFence,
                     [&] { volume.WriteAt(mixed, Pattern('h', 40 * kKiB), 130 * kKiB + 1); });
  photographer.Catch(Site::kJournalApplyFence, [&] { Must(ulibfs_ftruncate(volume, mixed, 999)); });
}

void Format(const Image& image, Mode mode, uint32_t split) {
  Superblock superblock =
      Must(NewSuperblock(Image::kMemoryBytes, Image::kBlockZoneBytes, mode, split));
  superblock.uuid = {1};
  superblock.hash_seed = 1;
  Device blank = image.MakeDevice();
  Must(FormatDevice(blank, superblock));
}

// Most metadata is on flash alone, and some is in both zones. It has a clone and a snapshot.
FrozenImage MakePagedSample() {
  const Image image;
  Format(image, Mode::kSync, kMinSplit);
  const Mounted volume(image.MakeDevice());
  AddNames(volume);
  AddData(volume);
  const int clone = volume.Open("clone");
  const int original = volume.Open("mixed");
  Must(ulibfs_clone_range(volume, original, 0, clone, 0, 0));
  for (const int fd : {clone, original}) Must(ulibfs_close(volume, fd));
  Must(ulibfs_snapshot_create(volume, "kept"));
  Must(ulibfs_unlink(volume, "sparse"));
  Must(EngineInternals(volume).evictor.EvictSome(LeavingPages::kMost));
  Must(ulibfs_unlink(volume, "indexed/14"));
  return FrozenImage(image);
}

}  // namespace

FrozenImage MakeDocumentTree() {
  const Image image;
  Format(image, Mode::kSync, kBlockBytes);
  {
    const Mounted volume(image.MakeDevice());
    int number = 0;
    // Each file has its own bytes and its own size, which is from a half to all of `most_bytes`.
    const auto add = [&](const std::string& directory, int files, size_t most_bytes) {
      Must(ulibfs_mkdir(volume, directory.c_str(), 0755));
      for (int i = 0; i < files; i++, number++) {
        const size_t bytes = most_bytes - size_t{7919} * number % (most_bytes / 2);
        volume.WriteFile(fmt::format("{}/page-{}.md", directory, i),
                         Pattern(static_cast<char>(1 + number), bytes));
      }
    };
    add("/docs", 17, 16 * kKiB);
    add("/docs/man", 16, 3 * kKiB);
    add("/docs/plots", 26, 40 * kKiB);
    add("/large", 4, 260 * kKiB);
    volume.WriteFile("/large/page-0.md", "newer", 70 * kKiB);
    Must(ulibfs_link(volume, "/docs/page-0.md", "/README.md"));
    for (const char* path : {"/docs/page-1.md", "/docs/page-2.md"}) {
      Must(ulibfs_symlink(volume, path, (path + std::string(".link")).c_str()));
      Must(ulibfs_setxattr(volume, path, "user.long", Pattern(path[11], 200).data(), 200, 0));
    }
  }
  return FrozenImage(image);
}

std::vector<FrozenImage> MakeSamples() {
  std::vector<FrozenImage> samples;
  for (const auto& [mode, split] :
       {std::pair(Mode::kSync, kMinSplit), std::pair(Mode::kStrict, kAdaptiveSplit),
        std::pair(Mode::kStrict, 16 * kMinSplit)}) {
    const Image image;
    Format(image, mode, split);
    Photographer photographer(image, samples);
    const Mounted volume(image.MakeDevice(&photographer));
    AddNames(volume);
    AddData(volume);
    samples.emplace_back(image);
    InterruptCalls(volume, photographer);
  }
  samples.push_back(MakePagedSample());
  return samples;
}

}  // namespace mssdfs
