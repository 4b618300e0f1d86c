// Runs workloads on a peer in the guest, and prints a trace of each, as block_trace.h describes.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <unordered_set>

#include "tools/common/failure.h"
#include "tools/common/target_spec.h"
#include "tools/traffic/workloads.h"

namespace mssdfs::traffic {
namespace {

constexpr uint64_t kSectorsInPage = 8;
constexpr const char* kTracing = "/sys/kernel/tracing";

void Put(const std::string& path, const std::string& value) {
  if (!(std::ofstream(path) << value << std::flush)) {
    throw Failure(fmt::format("cannot write {}: {}", path, ErrnoText()));
  }
}

void Configure(const std::string& name, const std::string& value) {
  Put(fmt::format("{}/{}", kTracing, name), value);
}

// ext4's journal is the file with inode number 8.
std::unordered_set<uint64_t> JournalPages(const std::string& device) {
  const std::string command = fmt::format("debugfs -R 'blocks <8>' {} 2>/dev/null", device);
  FILE* output = popen(command.c_str(), "re");
  if (output == nullptr) throw Failure(fmt::format("cannot run debugfs: {}", ErrnoText()));
  std::unordered_set<uint64_t> pages;
  for (uint64_t page = 0; std::fscanf(output, "%lu", &page) == 1;) pages.insert(page);
  if (pclose(output) != 0 || pages.empty()) throw Failure("debugfs did not find ext4's journal");
  return pages;
}

// The requests that the kernel makes of the device under a directory.
class Tracer {
 public:
  Tracer(const std::string& directory, const std::string& peer, int scale) {
    struct stat status = {};
    if (stat(directory.c_str(), &status) != 0) throw Failure(directory + ": " + ErrnoText());
    sysfs_ = fmt::format("/sys/dev/block/{}:{}", major(status.st_dev), minor(status.st_dev));
    const std::string device = std::filesystem::canonical(sysfs_).filename();
    if (peer == "ext4") journal_ = JournalPages("/dev/" + device);
    // F2FS marks its inodes and indexes as metadata only if asked to: a bit for each temperature.
    if (peer == "f2fs") Put("/sys/fs/f2fs/" + device + "/node_io_flag", "56");
    if (mount("tracefs", kTracing, "tracefs", 0, nullptr) != 0 && errno != EBUSY) {
      throw Failure("cannot mount tracefs: " + ErrnoText());
    }
    Configure("buffer_size_kb", std::to_string(std::max(4096, (4 << 20) / scale)));
    Configure("options/context-info", "0");
    Configure("events/block/block_bio_queue/filter",
              fmt::format("dev == {}", major(status.st_dev) << 20 | minor(status.st_dev)));
    Configure("events/block/block_bio_queue/enable", "1");
    written_ = SectorsWritten();
    pipe_ = open(fmt::format("{}/trace_pipe", kTracing).c_str(), O_RDONLY | O_NONBLOCK);
    if (pipe_ < 0) throw Failure("cannot open trace_pipe: " + ErrnoText());
  }

  // Prints those since the last call.
  void Print() {
    const uint64_t counted = SectorsWritten();
    std::string text;
    char buffer[4096];
    for (ssize_t got = 0; (got = read(pipe_, buffer, sizeof(buffer))) > 0;)
      text.append(buffer, got);
    std::istringstream lines(text);
    for (std::string line; std::getline(lines, line);) PrintRequest(line);
    if (written_ >= counted) return;
    throw Failure(fmt::format("the trace lacks {} sectors that were written", counted - written_));
  }

 private:
  uint64_t SectorsWritten() const {
    constexpr int kField = 7;
    std::ifstream fields(sysfs_ + "/stat");
    uint64_t value = 0;
    for (int field = 0; field < kField; field++) fields >> value;
    if (!fields) throw Failure(fmt::format("cannot read {}/stat", sysfs_));
    return value;
  }

  // The flags are F for a flush first, the operation, and then F for FUA and M for metadata.
  void PrintRequest(const std::string& line) {
    char text[16] = "";
    uint64_t sector = 0;
    uint64_t sectors = 0;
    if (std::sscanf(line.c_str(), "block_bio_queue: %*s %15s %lu + %lu", text, &sector, &sectors) !=
        3) {
      throw Failure("the kernel's trace says: " + line);
    }
    std::string_view flags = text;
    if (flags.starts_with('F')) {
      fmt::print("flush\n");
      flags.remove_prefix(1);
    }
    if (sectors == 0 || flags.empty()) return;
    const uint64_t page = sector / kSectorsInPage;
    const uint64_t pages = (sector + sectors + kSectorsInPage - 1) / kSectorsInPage - page;
    const char* write = journal_.contains(page)         ? "journal"
                        : flags.find('M') != flags.npos ? "metadata"
                                                        : "data";
    // N writes zeros, and sends none.
    fmt::print("{} {} {}\n",
               flags[0] == 'W'   ? write
               : flags[0] == 'R' ? "read"
                                 : "discard",
               page, pages);
    if (flags[0] == 'W' || flags[0] == 'N') written_ += sectors;
    if (flags.find('F') != flags.npos) fmt::print("wait\n");
  }

  std::string sysfs_;
  std::unordered_set<uint64_t> journal_;
  int pipe_ = -1;
  uint64_t written_ = 0;
};

void Trace(const std::string& peer, Size size, const std::vector<Workload>& workloads) {
  const std::string mounted = DirectoryOfTarget(ParseTargets({peer}).front());
  FileSystem(mounted).SyncAll();
  Tracer tracer(mounted, peer, size.scale);
  utsname kernel{};
  uname(&kernel);
  for (const Workload& workload : workloads) {
    fmt::print("# {} on {}, scale {}, threads {}, Linux {}\n", workload.name, peer, size.scale,
               size.threads, kernel.release);
    FileSystem(mounted).MakeDirectory(workload.name);
    const FileSystem system(mounted + "/" + workload.name);
    std::vector<FileSet> files = workload.Prepare(system, size);
    tracer.Print();
    fmt::print("start\n");
    workload.Run(files, size);
    tracer.Print();
    fmt::print("end\n");
    std::fflush(stdout);
  }
}

}  // namespace
}  // namespace mssdfs::traffic

int main(int argc, char** argv) {
  try {
    if (argc < 5 || std::atoi(argv[2]) < 1 || std::atoi(argv[3]) < 1) {
      throw mssdfs::UsageError(
          "usage, in the guest: mssdfs-peer-tracer PEER SCALE THREADS WORKLOAD...");
    }
    mssdfs::traffic::Trace(argv[1], {std::atoi(argv[2]), std::atoi(argv[3])},
                           mssdfs::traffic::ChooseWorkloads({argv + 4, argv + argc}));
    return mssdfs::kExitSuccess;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "mssdfs-peer-tracer: %s\n", error.what());
    return mssdfs::kExitFailure;
  }
}
