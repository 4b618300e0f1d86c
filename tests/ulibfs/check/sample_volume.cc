#include "tests/ulibfs/check/sample_volume.h"

#include <fstream>
#include <stdexcept>

#include "ppt/ppt.h"
#include "tests/support/random.h"
#include "ulibfs/format/directory.h"

namespace mssdfs {
namespace {

// Parity would mend what these tests damage, before any check of structure could see it.
constexpr const char* kUnsealed = "seal=off";

int Must(int64_t result) {
  if (result < 0) throw std::runtime_error(ulibfs_last_error());
  return static_cast<int>(result);
}

template <typename T>
T* Must(T* result) {
  Must(result == nullptr ? -1 : 0);
  return result;
}

void Write(ulibfs_volume* volume, const std::string& path, const std::string& bytes, off_t at = 0) {
  const int fd = Must(ulibfs_open(volume, path.c_str(), O_WRONLY | O_CREAT, 0644));
  Must(ulibfs_pwrite(volume, fd, bytes.data(), bytes.size(), at));
  Must(ulibfs_close(volume, fd));
}

void Walk(ulibfs_volume* volume, const std::string& path, SampleVolume::Tree& tree) {
  struct stat status = {};
  Must(ulibfs_lstat(volume, path.empty() ? "/" : path.c_str(), &status));
  std::string& content = tree[path];
  content.resize(status.st_size);
  if (S_ISLNK(status.st_mode)) {
    Must(ulibfs_readlink(volume, path.c_str(), content.data(), content.size()));
  } else if (S_ISREG(status.st_mode)) {
    const int fd = Must(ulibfs_open(volume, path.c_str(), O_RDONLY, 0));
    Must(ulibfs_read(volume, fd, content.data(), content.size()));
    Must(ulibfs_close(volume, fd));
  } else if (S_ISDIR(status.st_mode)) {
    content = "directory";
    DIR* stream = Must(ulibfs_opendir(volume, (path + "/").c_str()));
    while (const dirent* entry = ulibfs_readdir(volume, stream)) {
      if (entry->d_name[0] != '.') Walk(volume, path + "/" + entry->d_name, tree);
    }
    Must(ulibfs_closedir(volume, stream));
  }
}

}  // namespace

SampleVolume::SampleVolume() {
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = 16 * kMiB;
  options.block_zone_bytes = 2 * kMiB;
  options.memory_path = memory_.path().c_str();
  options.block_path = block_.path().c_str();
  options.split = kBlockBytes;
  Must(ulibfs_mkfs(path().c_str(), &options));
  ulibfs_volume* volume = Must(ulibfs_mount(path().c_str(), kUnsealed));
  Random random;
  Write(volume, "/small", random.Bytes(10000));
  Write(volume, "/other", random.Bytes(20000));
  Write(volume, "/mixed", random.Bytes(3 * kBlockBytes + 500));
  Write(volume, "/mixed", random.Bytes(100), kBlockBytes + 10);
  Write(volume, "/flash", random.Bytes(2 * kBlockBytes));
  Write(volume, "/sparse", random.Bytes(100), 3 * kMiB);
  for (const char* directory : {"/outer", "/outer/inner", "/many"}) {
    Must(ulibfs_mkdir(volume, directory, 0755));
  }
  Write(volume, "/outer/inner/" + std::string(200, 'n'), "deep");
  for (int i = 0; i < 40; i++) Write(volume, "/many/" + std::to_string(i), "");
  Must(ulibfs_unlink(volume, "/many/7"));
  Must(ulibfs_link(volume, "/small", "/outer/second name"));
  Must(ulibfs_symlink(volume, "small", "/short link"));
  Must(ulibfs_symlink(volume, std::string(300, 't').c_str(), "/long link"));
  Must(ulibfs_mkfifo(volume, "/fifo", 0644));
  for (const char* file : {"/flash", "/outer"}) {
    for (const char* name : {"user.first", "user.second"}) {
      Must(ulibfs_setxattr(volume, file, name, random.Bytes(200).data(), 200, 0));
    }
  }
  Tree tree;
  Walk(volume, "", tree);
  for (const auto& [file, content] : tree) {
    struct stat status = {};
    Must(ulibfs_lstat(volume, file.empty() ? "/" : file.c_str(), &status));
    numbers_[file] = InodeNumber{static_cast<uint32_t>(status.st_ino)};
  }
  Must(ulibfs_unmount(volume));
}

SampleVolume::Tree SampleVolume::ReadTree() const {
  ulibfs_volume* volume = Must(ulibfs_mount(path().c_str(), kUnsealed));
  Tree tree;
  Walk(volume, "", tree);
  Must(ulibfs_unmount(volume));
  return tree;
}

SampleVolume::Verdict SampleVolume::Fsck(unsigned flags, const char* undo_path) const {
  Verdict verdict{};
  ulibfs_fsck_options options{};
  options.flags = flags;
  options.undo_path = undo_path;
  options.context = &verdict;
  options.problem = [](void* context, const char* problem) {
    static_cast<Verdict*>(context)->problems.append(problem).append("\n");
  };
  options.loss = [](void* context, const ulibfs_fsck_loss* loss) {
    constexpr std::array kFates{"suspect ", "moved ", "changed ", "lost "};
    static_cast<Verdict*>(context)->losses.push_back(std::string(kFates.at(loss->fate)) +
                                                     (loss->path != nullptr ? loss->path : "?"));
  };
  options.undo_saved = [](void* context, const char* saved) {
    static_cast<Verdict*>(context)->undo_path = saved;
  };
  verdict.status = ulibfs_fsck_with(path().c_str(), &options);
  if (verdict.status < 0) verdict.problems = ulibfs_last_error();
  return verdict;
}

size_t SampleVolume::Fingerprint() const {
  size_t fingerprint = 0;
  std::string chunk(kMiB, '\0');
  for (const std::string& image : {memory_.path(), block_.path()}) {
    for (std::ifstream file(image); file.read(chunk.data(), kMiB);) {
      fingerprint = fingerprint * 31 + std::hash<std::string>()(chunk);
    }
  }
  return fingerprint;
}

uint64_t SampleVolume::EntryOffset(VirtualAddress address, int last_level) const {
  uint64_t entry = PPT_ROOT_PAGE * kPageBytes;
  for (int level = PPT_TOP_LEVEL;; level--) {
    const uint64_t offset =
        AlignDown(entry, kPageBytes) + ppt_index(Raw(address) / kPageBytes, level) * 8;
    if (level == last_level) return offset;
    ReadZone(offset, &entry, sizeof(entry));
    if (entry == 0 || (entry & PPT_ENTRY_HUGE) != 0) throw std::logic_error("not a small page");
  }
}

uint64_t SampleVolume::ZoneOffset(VirtualAddress address) const {
  uint64_t entry = 0;
  ReadZone(EntryOffset(address), &entry, sizeof(entry));
  if (entry == 0) throw std::logic_error("a hole");
  return AlignDown(entry, kPageBytes) + Raw(address) % kPageBytes;
}

VirtualAddress SampleVolume::LineOf(const std::string& directory, const std::string& name) const {
  VirtualAddress line = StartOf(directory);
  do {
    line = line + kLineBytes;
  } while (Get<DirectoryLine>(line).name.data() != name);
  return line;
}

void SampleVolume::ForgetTableLog() const {
  PutInZone(PPT_LOG_PAGE * kPageBytes, uint64_t{0});
  const ppt_directory directory = GetInZone<struct ppt_header_page>(0).directory;
  for (uint64_t group = 0; group < directory.groups; group++)
    PutInZone(directory.pages[group] * kPageBytes + sizeof(struct ppt_header), uint64_t{0});
}

void SampleVolume::ReadZone(uint64_t offset, void* data, size_t bytes) const {
  std::ifstream file(memory_.path());
  file.exceptions(std::ios::failbit);
  file.seekg(static_cast<off_t>(kMemoryImageOffset + offset));
  file.read(static_cast<char*>(data), static_cast<std::streamsize>(bytes));
}

void SampleVolume::Overwrite(const std::string& file, uint64_t offset, const void* data,
                             size_t bytes) {
  std::fstream stream(file, std::ios::in | std::ios::out);
  stream.exceptions(std::ios::failbit | std::ios::badbit);
  stream.seekp(static_cast<off_t>(offset));
  stream.write(static_cast<const char*>(data), static_cast<std::streamsize>(bytes)).flush();
}

}  // namespace mssdfs
