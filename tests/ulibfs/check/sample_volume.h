#ifndef TESTS_ULIBFS_CHECK_SAMPLE_VOLUME_H_
#define TESTS_ULIBFS_CHECK_SAMPLE_VOLUME_H_

#include <map>
#include <string>
#include <vector>

#include "tests/support/scratch.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/format/small_map.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs {

// An unmounted volume with every kind of structure in it, and ways to damage it.
class SampleVolume {
 public:
  // Each file's bytes, each link's target, and "directory", by path.
  using Tree = std::map<std::string, std::string>;

  struct Verdict {
    int status;
    std::string problems;
    std::vector<std::string> losses;  // each as its fate, a space, and its path
    std::string undo_path;
  };

  SampleVolume();

  std::string path() const { return directory_.path() + "/volume"; }
  const std::string& memory_path() const { return memory_.path(); }
  const std::string& block_path() const { return block_.path(); }
  Tree ReadTree() const;
  Verdict Fsck(unsigned flags, const char* undo_path = nullptr) const;
  // Of every byte of both images.
  size_t Fingerprint() const;

  InodeNumber NumberOf(const std::string& file) const { return numbers_.at(file); }
  Inode InodeOf(const std::string& file) const { return Get<Inode>(InodeAddress(NumberOf(file))); }
  // The byte of the memory zone that holds a virtual address.
  uint64_t ZoneOffset(VirtualAddress address) const;
  // The same for the page table's entry at this level on the way to it.
  uint64_t EntryOffset(VirtualAddress address, int last_level = 0) const;
  VirtualAddress StartOf(const std::string& file) const {
    return InodeOf(file).hot.partition.start();
  }
  // The directory's line with this name.
  VirtualAddress LineOf(const std::string& directory, const std::string& name) const;

  template <typename T>
  T Get(VirtualAddress address) const {
    return GetInZone<T>(ZoneOffset(address));
  }
  template <typename T>
  T GetInZone(uint64_t offset) const {
    T value;
    ReadZone(offset, &value, sizeof(value));
    return value;
  }
  template <typename T>
  void Put(VirtualAddress address, const T& value) const {
    PutInZone(ZoneOffset(address), value);
  }
  template <typename T>
  void PutInZone(uint64_t offset, const T& value) const {
    Overwrite(memory_.path(), kMemoryImageOffset + offset, &value, sizeof(value));
  }
  template <typename Change>
  void ChangeInode(const std::string& file, const Change& change) const {
    Inode inode = InodeOf(file);
    change(inode);
    Put(InodeAddress(NumberOf(file)), inode);
  }
  // Or else replaying the page table's last records might heal a damage.
  void ForgetTableLog() const;
  static void Overwrite(const std::string& file, uint64_t offset, const void* data, size_t bytes);

 private:
  void ReadZone(uint64_t offset, void* data, size_t bytes) const;

  ScratchDirectory directory_;
  MemoryFile memory_;
  MemoryFile block_;
  std::map<std::string, InodeNumber> numbers_;
};

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_CHECK_SAMPLE_VOLUME_H_
