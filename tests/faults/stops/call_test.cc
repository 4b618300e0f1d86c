// A process is stopped at every step of a call, and another goes about its business.
#include <map>
#include <optional>

#include "tests/faults/stops/stepped.h"
#include "tests/faults/support/scenarios.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

// The files that SetScene makes. They are opened beforehand, since opening the very file that a
// stopped process is changing may wait.
constexpr std::array kFiles{"/big", "/small", "/full/data"};
constexpr std::string_view kElsewhere = "/elsewhere";

// The tree as listings and stat show it, with each size in place of the content. It does not open
// `passed_over`.
Tree ReadNames(const Mounted& volume, std::string_view passed_over, const std::string& from = "") {
  Tree tree;
  for (const std::string& path : volume.List(from)) {
    if (path == kElsewhere) continue;
    struct stat status = {};
    Must(ulibfs_lstat(volume, path.c_str(), &status));
    const bool is_directory = S_ISDIR(status.st_mode);
    if (is_directory && path != passed_over) tree.merge(ReadNames(volume, passed_over, path));
    tree[path] = {status.st_mode, status.st_nlink,
                  is_directory ? "" : std::to_string(status.st_size)};
  }
  return tree;
}

// Opening the directory that a stopped process is making or deleting may wait.
std::string_view DirectoryInFlux(std::string_view scenario) {
  if (scenario == "mkdir") return "/empty/new";
  return scenario == "rmdir" || scenario == "rename over a directory" ? "/empty" : "";
}

std::string ReadAtOnce(const Mounted& volume, int fd) {
  static std::array<char, 512 * kKiB> buffer;
  const int64_t count = Must(ulibfs_pread(volume, fd, buffer.data(), buffer.size(), 0));
  return {buffer.data(), static_cast<size_t>(count)};
}

std::vector<Scenario> AllScenarios() {
  std::vector<Scenario> all(Scenarios().begin(), Scenarios().end());
  all.push_back(
      {"create", [](const Actor& a) { return ulibfs_close(a.volume, a.volume.Open("/new")); }});
  return all;
}

// A value that one call changes. Each look must find it old or new, and never old after new.
template <typename Value>
class Sightings {
 public:
  void Add(Value value) {
    if (values_.empty() || values_.back() != value) values_.push_back(std::move(value));
  }
  size_t changes() const { return values_.size() - 1; }

 private:
  std::vector<Value> values_;
};

// All that a process sees of a call, from before it until after it.
class Observer {
 public:
  Observer(const ImageFiles& images, const Scenario& scenario, Stepped& victim)
      : images_(images), scenario_(scenario), victim_(victim) {
    for (const char* path : kFiles) files_.push_back(volume_.Open(path, O_RDONLY));
  }

  void Look() {
    std::optional<Mounted> visitor;
    Note("mount", [&] { visitor.emplace(images_.Open()); });
    Note("list and stat",
         [&] { names_.Add(ReadNames(*visitor, DirectoryInFlux(scenario_.name))); });
    for (size_t i = 0; i < kFiles.size(); i++)
      Note("read", [&] { contents_.at(i).Add(ReadAtOnce(volume_, files_[i])); });
    // New metadata needs the page table's main log, of which there is only one.
    const bool may_wait =
        EngineInternals(volume_).shared.storage.memory.logs[PPT_MAIN_LOG].lock.Busy();
    if (!may_wait)
      Note("create and write", [&] {
        const std::string path = fmt::format("{}/file", kElsewhere);
        visitor->WriteFile(path, "written");
        EXPECT_EQ(visitor->ReadFile(path), "written");
        Must(ulibfs_unlink(*visitor, path.c_str()));
      });
    Note("unmount", [&] { visitor.reset(); });
    looks_++;
  }

  void Check(const Shape& shape) {
    EXPECT_LE(names_.changes(), 1U);
    const bool strict = shape.mode == ULIBFS_MODE_STRICT;
    for (const auto& content : contents_) {
      if (strict || !scenario_.overwrites) {
        EXPECT_LE(content.changes(), 1U);
      }
    }
    // A file cannot be read while its pages are being exchanged.
    if ((strict && scenario_.overwrites) || std::string_view(scenario_.name) == "swap ranges")
      waits_.erase("read");
    EXPECT_TRUE(waits_.empty()) << "of " << looks_
                                << " looks, these waited: " << testing::PrintToString(waits_);
  }

 private:
  void Note(const std::string& what, const std::function<void()>& work) {
    if (Waits(work, [this] { victim_.Step(); })) waits_[what].push_back(looks_);
  }

  const ImageFiles& images_;
  const Scenario& scenario_;
  Stepped& victim_;
  const Mounted volume_{images_.Open()};
  std::vector<int> files_;
  Sightings<Tree> names_;
  std::array<Sightings<std::string>, kFiles.size()> contents_;
  std::map<std::string, std::vector<int>> waits_;
  int looks_ = 0;
};

class StoppedCalls : public testing::TestWithParam<Shape> {
 protected:
  void StopAtEveryStep(const Scenario& scenario) {
    {
      const Mounted volume(images_.Open());
      volume.Empty();
      SetScene(volume);
      Must(ulibfs_mkdir(volume, kElsewhere.data(), 0755));
    }
    Stepped victim([&](Brake& brake) {
      brake_ = &brake;
      const Mounted own(brake.Open(images_));
      const Actor actor(own);
      brake.Arm(true);
      brake.Step();
      Must(scenario.call(actor));
      brake.Step();
      brake.Arm(false);
    });
    {
      Observer observer(images_, scenario, victim);
      while (victim.Step()) observer.Look();
      observer.Check(GetParam());
    }
    EXPECT_EQ(victim.Finish(), 0);
    EXPECT_TRUE(images_.PassesFsck());
  }

  const ImageFiles images_{GetParam()};
  Brake* brake_ = nullptr;  // in the stopped process
};

TEST_P(StoppedCalls, HoldUpNobodyAndAreSeenWholeOrNotAtAll) {
  for (const Scenario& scenario : AllScenarios()) {
    // The mode makes a difference only to overwrites.
    if (GetParam().mode == ULIBFS_MODE_STRICT && !scenario.overwrites) continue;
    SCOPED_TRACE(scenario.name);
    StopAtEveryStep(scenario);
  }
}

TEST_P(StoppedCalls, ToMountAndUnmountHoldUpNobody) {
  const auto come_and_go = [this](const Actor& /*actor*/) {
    // It leaves a file for the unmount to delete.
    const Mounted another(brake_->Open(images_));
    another.WriteAt(another.Open("/", O_TMPFILE | O_RDWR), "nameless", 0);
    return 0;
  };
  StopAtEveryStep({"mount and unmount", come_and_go});
}

INSTANTIATE_TEST_SUITE_P(, StoppedCalls, testing::Values(kSyncSplit, kStrictSplit),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace mssdfs
