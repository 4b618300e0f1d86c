// The file calls of an out-of-core graph job, as GridGraph makes them: it sorts a list of edges
// into a grid, and then streams the grid once for each round of PageRank. Nothing is computed.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/bench/suite.h"

namespace mssdfs::bench {
namespace {

struct Graph {
  uint64_t edge_bytes;
  uint64_t chunk_bytes;  // what one read asks for
  int partitions;
  int rounds;

  // Four bytes for each vertex, which has fourteen edges of eight.
  uint64_t vertex_bytes() const { return edge_bytes / 28; }
};

// Every write is synced, and no read may come from a cache, as in RomeFS's replay.
class GraphJob {
 public:
  GraphJob(const Workspace& place, const Graph& graph)
      : place_(place), graph_(graph), payloads_(graph.chunk_bytes), buffer_(graph.chunk_bytes) {}

  void WriteInput() {
    Stream input = Create("edges");
    Append(input, graph_.edge_bytes);
    place_.Close(input.fd);
  }

  void Preprocess() {
    std::vector<Stream> blocks;
    for (int block = 0; block < graph_.partitions * graph_.partitions; block++)
      blocks.push_back(Create(fmt::format("block-{}", block)));
    const std::vector<double> shares = Shares();
    Scan("edges", graph_.edge_bytes, [&](uint64_t bytes) {
      for (size_t block = 0; block < blocks.size(); block++)
        Append(blocks[block],
               static_cast<uint64_t>(shares[block] * static_cast<double>(bytes)) / 8 * 8);
    });
    for (const Stream& block : blocks) place_.Close(block.fd);
    for (const bool by_column : {true, false}) {
      Stream grid = Create(by_column ? "column" : "row");
      for (int place = 0; place < std::ssize(blocks); place++) {
        const int across = graph_.partitions;
        const Stream& block = blocks[by_column ? place % across * across + place / across : place];
        Scan(block.name, block.bytes, [&](uint64_t bytes) { Append(grid, bytes); });
      }
      grid_bytes_ = grid.bytes;
      place_.Close(grid.fd);
    }
  }

  void Rank() {
    Stream ranks = Create("ranks");
    for (int round = 0; round < graph_.rounds; round++) {
      Scan("column", grid_bytes_, [](uint64_t /*bytes*/) {});
      ranks.bytes = 0;
      for (int part = 0; part < graph_.partitions; part++)
        Append(ranks, graph_.vertex_bytes() / graph_.partitions);
    }
    place_.Close(ranks.fd);
  }

 private:
  struct Stream {
    std::string name;
    int fd;
    uint64_t bytes = 0;
  };

  // Of the edges, for each block. A few vertices have most of them.
  std::vector<double> Shares() const {
    std::vector<double> shares;
    for (int row = 1; row <= graph_.partitions; row++) {
      for (int column = 1; column <= graph_.partitions; column++)
        shares.push_back(1 / std::sqrt(row * column));
    }
    const double sum = std::accumulate(shares.begin(), shares.end(), 0.0);
    for (double& share : shares) share /= sum;
    return shares;
  }

  Stream Create(const std::string& name) const {
    return {name, place_.Create(place_.root(), name.c_str())};
  }

  void Append(Stream& stream, uint64_t bytes) {
    for (const uint64_t end = stream.bytes + bytes; stream.bytes < end;) {
      const uint64_t part = std::min(end - stream.bytes, graph_.chunk_bytes);
      place_.Write(stream.fd, payloads_.Next(part), stream.bytes);
      place_.Sync(stream.fd);
      stream.bytes += part;
    }
  }

  // Direct I/O takes whole pages, so the end of the last one is left out.
  template <typename Use>
  void Scan(const std::string& name, uint64_t bytes, const Use& use) const {
    const int fd = place_.Open(place_.root(), name.c_str(), O_RDONLY | O_DIRECT);
    const uint64_t end = AlignDown(bytes, 4 * kKiB);
    for (uint64_t at = 0; at < end; at += graph_.chunk_bytes) {
      const uint64_t part = std::min(end - at, graph_.chunk_bytes);
      place_.Read(fd, std::span<std::byte>(buffer_).first(part), at);
      use(part);
    }
    place_.Close(fd);
  }

  const Workspace& place_;
  const Graph graph_;
  Payloads payloads_;
  const Buffer buffer_;
  uint64_t grid_bytes_ = 0;
};

// The memory zone, in hundredths of the edges. RomeFS's three graphs stand so to its 10 GB, but the
// first has a zone that merely holds all of its files.
struct Shape {
  const char* workload;
  uint64_t zone_percent;
};
constexpr Shape kShapes[] = {{"livejournal", 550}, {"twitter", 87}, {"friendster", 35}};

}  // namespace

std::vector<Case> PrepareGraph(const Settings& settings) {
  const Graph graph =
      settings.quick ? Graph{4 * kMiB, kMiB, 3, 2} : Graph{256 * kMiB, 24 * kMiB, 14, 20};
  std::vector<Case> cases;
  for (const auto& [workload, zone_percent] : kShapes) {
    const Workspace::Sizing sizing{
        .memory_zone_bytes = std::max(graph.edge_bytes * zone_percent / 100, 16 * kMiB),
        .block_zone_bytes = 5 * graph.edge_bytes + 16 * kMiB};
    for (const TargetSpec& target : settings.targets) {
      if (target.kind == TargetSpec::Kind::kLimit) continue;
      const auto run = [=](benchmark::State& state) {
        while (state.KeepRunning()) {
          const Workspace place(target, sizing);
          GraphJob job(place, graph);
          job.WriteInput();
          const double preprocessing = SecondsOf([&] { job.Preprocess(); });
          state.counters["preprocess_seconds"] = preprocessing;
          state.SetIterationTime(preprocessing + SecondsOf([&] { job.Rank(); }));
        }
      };
      cases.push_back(
          {.name = {workload, target.name},
           .run = run,
           .peer = OnFirstDirectory(settings, workload),
           .durability = Workspace(target, {.memory_zone_bytes = 16 * kMiB}).durability(),
           .once = true});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
