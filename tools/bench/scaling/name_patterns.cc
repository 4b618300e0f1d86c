// The patterns that look names up, list them and change them.
#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "tools/bench/scaling/pattern.h"
#include "ulibfs/base/numbers.h"

namespace mssdfs::bench {
namespace {

enum class Place { kPrivate, kShared };

// Names that no other worker uses, in one directory.
class Names {
 public:
  Names(const Job& job, Place place, uint64_t count)
      : workspace_(*job.workspace),
        directory_(place == Place::kPrivate ? job.own_directory : job.shared_directory) {
    for (uint64_t i = 0; i < count; i++)
      names_.push_back(fmt::format("file-{}-{}", job.worker.number(), i));
  }

  int directory() const { return directory_; }
  const char* operator[](uint64_t index) const { return names_[index].c_str(); }

  uint64_t CreateAll() const {
    for (const std::string& name : names_)
      workspace_.Close(workspace_.Create(directory_, name.c_str()));
    return names_.size();
  }
  uint64_t RemoveAll() const {
    for (const std::string& name : names_) workspace_.Remove(directory_, name.c_str());
    return names_.size();
  }

 private:
  const Workspace& workspace_;
  const int directory_;
  std::vector<std::string> names_;
};

// A worker's tree in the shared directory, with its files five directories deep.
class Tree {
 public:
  static constexpr int kDepth = 5;

  Tree(const Job& job, int branches) : job_(job), branches_(branches) {
    Make(std::to_string(job.worker.number()), 1);
  }

  // Of the files in the tree of any worker.
  std::vector<std::string> PathsOf(int worker) const {
    std::vector<std::string> paths;
    for (const auto& [path, flags] : made_) {
      if (flags == 0) paths.push_back(std::to_string(worker) + path.substr(path.find('/')));
    }
    return paths;
  }
  void Remove() const {
    for (const auto& [path, flags] : made_)
      job_.workspace->Remove(job_.shared_directory, path.c_str(), flags);
  }

 private:
  void Make(const std::string& path, int depth) {
    const Workspace& workspace = *job_.workspace;
    if (depth > kDepth) {
      workspace.Close(workspace.Create(job_.shared_directory, path.c_str()));
    } else {
      workspace.MakeDirectory(job_.shared_directory, path.c_str());
      for (int branch = 0; branch < branches_; branch++)
        Make(fmt::format("{}/{}", path, branch), depth + 1);
    }
    made_.emplace_back(path, depth > kDepth ? 0 : AT_REMOVEDIR);
  }

  const Job& job_;
  const int branches_;
  std::vector<std::pair<std::string, int>> made_;  // with the flags that remove it, children first
};

template <typename Operation>
Worker::Round Repeating(uint64_t count, const Operation& operation) {
  return {.work = [=] {
    for (uint64_t i = 0; i < count; i++) operation(i);
    return count;
  }};
}

void OpenInTurn(const Job& job, const Tree& tree, const std::vector<std::string>& paths) {
  const Workspace& workspace = *job.workspace;
  job.worker.Measure(Repeating(job.count, [&](uint64_t i) {
    workspace.Close(
        workspace.Open(job.shared_directory, paths[i % paths.size()].c_str(), O_RDONLY));
  }));
  tree.Remove();
}

void OpenOwnFile(const Job& job) {
  const Tree tree(job, 1);
  OpenInTurn(job, tree, tree.PathsOf(job.worker.number()));
}

void OpenOneFile(const Job& job) {
  const Tree tree(job, 1);
  OpenInTurn(job, tree, tree.PathsOf(0));
}

void OpenAnyFile(const Job& job) {
  const Tree tree(job, job.count < 10'000 ? 2 : 3);
  std::vector<std::string> paths;
  for (int worker = 0; worker < job.worker.workers(); worker++)
    std::ranges::move(tree.PathsOf(worker), std::back_inserter(paths));
  std::ranges::shuffle(paths, std::minstd_rand(1 + job.worker.number()));
  OpenInTurn(job, tree, paths);
}

// An operation is one entry. A directory has as many however many workers fill it.
template <Place kPlace>
void List(const Job& job) {
  const uint64_t entries = std::clamp<uint64_t>(job.count, 64, 1024);
  const Names names(job, kPlace, entries / (kPlace == Place::kShared ? job.worker.workers() : 1));
  names.CreateAll();
  const auto work = [&] {
    uint64_t listed = 0;
    while (listed < 16 * job.count) listed += job.workspace->List(names.directory());
    return listed;
  };
  job.worker.Measure({.work = work});
  names.RemoveAll();
}

template <Place kPlace>
void Create(const Job& job) {
  const Names names(job, kPlace, job.count);
  job.worker.Measure(
      {.work = [&] { return names.CreateAll(); }, .after = [&] { names.RemoveAll(); }});
}

template <Place kPlace>
void Unlink(const Job& job) {
  const Names names(job, kPlace, job.count);
  job.worker.Measure(
      {.before = [&] { names.CreateAll(); }, .work = [&] { return names.RemoveAll(); }});
}

// One file goes to and fro between two names.
template <Place kPlace>
void Rename(const Job& job) {
  const Workspace& workspace = *job.workspace;
  const Names names(job, kPlace, 2);
  workspace.Close(workspace.Create(names.directory(), names[0]));
  job.worker.Measure(Repeating(AlignUp(job.count, 2), [&](uint64_t i) {
    workspace.Rename(names.directory(), names[i % 2], names[1 - i % 2]);
  }));
  workspace.Remove(names.directory(), names[0]);
}

void MoveToShared(const Job& job) {
  const Names own(job, Place::kPrivate, job.count);
  const Names shared(job, Place::kShared, job.count);
  Worker::Round round = Repeating(job.count, [&](uint64_t i) {
    job.workspace->Move(own.directory(), own[i], shared.directory(), shared[i]);
  });
  round.before = [&] { own.CreateAll(); };
  round.after = [&] { shared.RemoveAll(); };
  job.worker.Measure(round);
}

void CreateAndUnlink(const Job& job) {
  const Names name(job, Place::kPrivate, 1);
  job.worker.Measure(Repeating(job.count, [&](uint64_t /*i*/) {
    name.CreateAll();
    name.RemoveAll();
  }));
}

template <Place kPlace>
void CreateWriteAndUnlink(const Job& job) {
  const Workspace& workspace = *job.workspace;
  const Names name(job, kPlace, 1);
  const Buffer buffer(kPage);
  job.worker.Measure(Repeating(DivideUp(job.count, 2), [&](uint64_t /*i*/) {
    const int fd = workspace.Create(name.directory(), name[0]);
    workspace.Write(fd, buffer, 0);
    workspace.Sync(fd);
    workspace.Close(fd);
    name.RemoveAll();
  }));
}

}  // namespace

std::span<const Pattern> NamePatterns() {
  using enum Place;
  constexpr Pattern::Needs kNeeds = Pattern::kFileSystem;
  static constexpr Pattern kPatterns[] = {
      {"open-private", "MRPL", kNeeds, OpenOwnFile},
      {"open-any", "MRPM", kNeeds, OpenAnyFile},
      {"open-one-file", "MRPH", kNeeds, OpenOneFile},
      {"list-private", "MRDL", kNeeds, List<kPrivate>},
      {"list-shared", "MRDM", kNeeds, List<kShared>},
      {"create-private", "MWCL", kNeeds, Create<kPrivate>},
      {"create-shared", "MWCM", kNeeds, Create<kShared>},
      {"unlink-private", "MWUL", kNeeds, Unlink<kPrivate>},
      {"unlink-shared", "MWUM", kNeeds, Unlink<kShared>},
      {"rename-private", "MWRL", kNeeds, Rename<kPrivate>},
      {"rename-shared", "", kNeeds, Rename<kShared>},
      {"move-to-shared", "MWRM", kNeeds, MoveToShared},
      {"create-unlink", "", kNeeds, CreateAndUnlink},
      {"create-write-unlink-private", "", kNeeds, CreateWriteAndUnlink<kPrivate>, kPage},
      {"create-write-unlink-shared", "", kNeeds, CreateWriteAndUnlink<kShared>, kPage},
  };
  return kPatterns;
}

}  // namespace mssdfs::bench
