#include "tests/compat/crashes.h"

#include <cstring>
#include <future>
#include <utility>

#include "ulibfs/check/check.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

// Stops the first logged overwrite once its record is durable, and photographs what follows.
class Photographer final : public Recorder {
 public:
  explicit Photographer(const Image& image) : image_(image) {}

  std::vector<FrozenImage> Shoot(const std::function<void()>& overwrite,
                                 const std::function<void()>& call) {
    state_ = kAwaitingLane;
    const std::future<void> writer = std::async(std::launch::async, overwrite);
    if (stopped_.get_future().wait_for(std::chrono::minutes(5)) != std::future_status::ready) {
      throw std::runtime_error("the overwrite did not go through a lane");
    }
    // A failure must not leave the writer waiting.
    std::packaged_task<void()> task(call);
    task();
    state_ = kIdle;
    resumed_.set_value();
    task.get_future().get();
    return std::move(photographs_);
  }

  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override {
    // This one leaves a record half applied.
    if (state_ == kShooting && std::exchange(fenced_, false)) photographs_.emplace_back(image_);
  }
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override {
    if (state_ == kShooting) photographs_.emplace_back(image_);
  }
  void Fenced(Site site) override {
    fenced_ = true;
    if (state_ == kShooting) photographs_.emplace_back(image_);
    if (state_ != kAwaitingLane || site != Site::kLaneRecordFence) return;
    state_ = kShooting;
    stopped_.set_value();
    resumed_.get_future().wait();
  }

 private:
  const Image& image_;
  enum { kIdle, kAwaitingLane, kShooting } state_ = kIdle;
  bool fenced_ = false;
  std::promise<void> stopped_;
  std::promise<void> resumed_;
  std::vector<FrozenImage> photographs_;
};

FrozenImage Without(Record record, const FrozenImage& frozen) {
  const Image image = frozen.Thaw();
  const Device device = image.MakeDevice();
  Must(device.memory->Open());
  const auto erase = [&](VirtualAddress address, size_t bytes) {
    std::memset(Must(device.memory->Locate<std::byte>(address)), 0, bytes);
  };
  const Layout layout(image.At<Superblock>(Image::kMemoryBytes));
  std::vector<JournalPlace> journals{kMainJournal};
  // Each log of the page table: where its header is, and its record.
  std::vector<std::pair<uint64_t, uint64_t>> logs{{0, PPT_LOG_PAGE * kPageBytes}};
  for (uint32_t group = 0; group < layout.groups; group++) {
    journals.push_back(GroupJournal(group));
    const uint64_t page = image.At<struct ppt_header_page>(0).directory.pages[group] * kPageBytes;
    logs.emplace_back(page, page + sizeof(struct ppt_header));
  }
  switch (record) {
    case Record::kTableLog:
    case Record::kTableTask:
      for (const auto& [header, log] : logs) {
        // Replaying the record would bring the task back.
        image.At<uint64_t>(log + offsetof(ppt_log, checksum)) = 0;
        if (record == Record::kTableTask) image.At<struct ppt_header>(header).task = {};
      }
      break;
    case Record::kJournal:
      for (const JournalPlace& journal : journals) erase(journal.record, sizeof(JournalHeader));
      break;
    case Record::kClaims:
      for (const JournalPlace& journal : journals) erase(journal.claims, kPageBytes);
      break;
    case Record::kLane:
      for (uint32_t lane = 0; lane < layout.lanes; lane++)
        erase(LaneAddress(lane), sizeof(LaneHeader));
      break;
    case Record::kUnsettled:
      erase(layout.unsettled_bitmap, kPageBytes);
      break;
  }
  return FrozenImage(image);
}

// Recovery is what makes the kept manifest, so it is held to what the live mount showed.
void RequireBetween(const Manifest& before, const Manifest& after, const Manifest& recovered) {
  for (const std::string& line : recovered) {
    if (!before.contains(line) && !after.contains(line)) {
      throw std::runtime_error("recovery made up " + line);
    }
  }
  for (const std::string& line : before) {
    if (after.contains(line) && !recovered.contains(line)) {
      throw std::runtime_error("recovery lost " + line);
    }
  }
}

}  // namespace

std::optional<Manifest> Recover(const FrozenImage& frozen, Detail detail) {
  {
    const Image copy = frozen.Thaw();
    Device device = copy.MakeDevice();
    const Result<Problems> problems = MendDevice(device);
    if (!problems.ok() || !problems->empty()) return std::nullopt;
  }
  const Image copy = frozen.Thaw();
  return ReadManifest(Mounted(copy.MakeDevice()), detail);
}

FrozenImage Interrupt(const Image& image, const std::function<void(const Mounted&)>& call,
                      const std::vector<Record>& needed) {
  Photographer photographer(image);
  const Mounted volume(image.MakeDevice(&photographer));
  const ulibfs_caller root{.uid = 0, .gid = 0, .pid = getpid(), .privileged = 1};
  Must(ulibfs_act_for(volume, &root));
  volume.WriteAt(volume.Open("/", O_RDWR | O_TMPFILE), Pattern('n', 70 * kKiB), 0);
  const int logged = volume.Open("logged");
  volume.WriteAt(logged, Pattern('o', 3000), 0);

  const Manifest before = ReadManifest(volume, Detail::kContent);
  std::vector<FrozenImage> photographs = photographer.Shoot(
      [&] { volume.WriteAt(logged, Pattern('p', 500), 10); }, [&] { call(volume); });
  const Manifest after = ReadManifest(volume, Detail::kContent);

  std::string moments;
  for (FrozenImage& photograph : photographs) {
    const std::optional<Manifest> recovered = Recover(photograph, Detail::kContent);
    if (!recovered) throw std::runtime_error("fsck finds a problem after a crash");
    const auto matters = [&](Record record) {
      if (record == Record::kTableTask &&
          Recover(Without(Record::kTableLog, photograph), Detail::kContent) != recovered) {
        return false;
      }
      return Recover(Without(record, photograph), Detail::kContent) != recovered;
    };
    std::string marks;
    for (const Record record : needed) marks += matters(record) ? '+' : '-';
    moments += ' ' + marks;
    if (marks.find('-') != std::string::npos) continue;
    RequireBetween(before, after, *recovered);
    return std::move(photograph);
  }
  throw std::runtime_error("at no moment does recovery need (+) all the records:" + moments);
}

}  // namespace mssdfs
