#ifndef MSSDFS_TOOLS_TRAFFIC_FILE_SET_H_
#define MSSDFS_TOOLS_TRAFFIC_FILE_SET_H_

#include <random>
#include <string>
#include <vector>

#include "tools/traffic/file_system.h"

namespace mssdfs::traffic {

// A workload's numbered files, and its random numbers, which are the same on every target.
class FileSet {
 public:
  struct OpenFile {
    uint64_t number;
    int fd;
  };

  // Makes a directory for each `width` of the `count` files, none of which exists yet. Sets of
  // different owners share nothing.
  FileSet(const FileSystem& system, int owner, uint64_t count, uint64_t width);

  const FileSystem& system() const { return system_; }
  uint64_t count() const { return sizes_.size(); }
  uint64_t SizeOf(uint64_t number) const { return sizes_[number]; }
  std::string DirectoryOf(uint64_t number) const;
  std::string PathOf(uint64_t number) const;

  uint64_t Below(uint64_t limit) { return random_() % limit; }
  // From a gamma distribution of shape 1.5, which is Filebench's for the sizes of files.
  uint64_t SizeAround(uint64_t mean);
  uint64_t PickPresent() { return present_[Below(present_.size())]; }
  uint64_t PickAbsent() { return absent_[Below(absent_.size())]; }

  OpenFile Create(uint64_t number);
  OpenFile Open(uint64_t number) const;
  void Close(OpenFile file) const { system_.Close(file.fd); }
  void Delete(uint64_t number);
  // No two writes have the same bytes.
  void Write(OpenFile file, uint64_t offset, uint64_t bytes);
  void Append(OpenFile file, uint64_t bytes) { Write(file, sizes_[file.number], bytes); }
  void Read(OpenFile file, uint64_t offset, uint64_t bytes);
  void ReadWhole(OpenFile file) { Read(file, 0, sizes_[file.number]); }

 private:
  void Move(uint64_t number, std::vector<uint64_t>& from, std::vector<uint64_t>& to);

  const FileSystem& system_;
  const int owner_;
  const uint64_t width_;
  std::mt19937_64 random_;
  std::vector<uint64_t> sizes_;
  std::vector<uint64_t> present_;
  std::vector<uint64_t> absent_;
  std::vector<uint64_t> places_;  // of each file, in one of those two
  std::vector<char> payloads_;
  std::vector<char> buffer_;
};

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_TRAFFIC_FILE_SET_H_
