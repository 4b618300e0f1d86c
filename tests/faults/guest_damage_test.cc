// On the driver, reads go through the MMU, where a bad entry of the page table would be SIGBUS.
#include <gmock/gmock.h>

#include "tests/emu/vm_run.h"
#include "tests/faults/support/mounted.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {
namespace {

// Spoils the entry of the page that holds `content`.
void DamageEntryOf(const std::string& content, const std::string& memory_path) {
  std::string image = ReadWholeFile(memory_path);
  const uint64_t entry = image.find(content) - kMemoryImageOffset + PPT_ENTRY_PRESENT;
  ASSERT_EQ(entry % kPageBytes, PPT_ENTRY_PRESENT);
  const std::string_view word(reinterpret_cast<const char*>(&entry), sizeof(entry));
  const size_t at = image.rfind(word);
  ASSERT_NE(at, std::string::npos);
  ASSERT_GT(at, kMemoryImageOffset + PPT_ROOT_PAGE * kPageBytes) << "only the log has it";
  image[at + sizeof(entry) - 1] = 1;
  WriteWholeFile(memory_path, image);
}

TEST(DamagedGuest, ABadEntryUnderAFileIsAnErrorAndNotASignal) {
  const ScratchDirectory volume;
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = options.block_zone_bytes = 16 * kMiB;
  Must(ulibfs_mkfs(volume.path().c_str(), &options));
  const std::string content = Pattern('a', kPageBytes);
  {
    const Mounted mounted(ulibfs_mount(volume.path().c_str(), "seal=off"));
    mounted.WriteFile("/file", content);
    // Or recovery would replay the page table's last record, and so mend the entry.
    mounted.WriteFile("/later", "bytes");
  }
  ASSERT_NO_FATAL_FAILURE(DamageEntryOf(content, volume.path() + "/memory"));

  const VmResult result = RunVm({volume.path(), "--clean-log", "--", "guest_loops", "finish"});
  EXPECT_TRUE(Exited(result, 1));
  EXPECT_THAT(result.errors, testing::HasSubstr("the page table has a bad entry"));
}

// The driver chooses the pages, so a repair and its undo go by virtual addresses there.
TEST(DamagedGuest, ARepairThroughTheDriverCanBeUndone) {
  const ScratchDirectory volume;
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = options.block_zone_bytes = 16 * kMiB;
  Must(ulibfs_mkfs(volume.path().c_str(), &options));
  constexpr int64_t kBytes = 123456;
  {
    const Mounted mounted(ulibfs_mount(volume.path().c_str(), "seal=off"));
    mounted.WriteFile("/cut", Pattern('a', kBytes));
    mounted.WriteFile("/misnamed", "whole");
  }
  std::string image = ReadWholeFile(volume.path() + "/memory");
  const std::string size(reinterpret_cast<const char*>(&kBytes), sizeof(kBytes));
  for (size_t at = 0; at < image.size(); at += kLineBytes) {
    if (image.compare(at, size.size(), size) == 0) image[at + 1] = image[at + 2] = 0;
    if (image.compare(at + offsetof(DirectoryLine, name), 8, "misnamed") == 0) {
      image[at + offsetof(DirectoryLine, name)] = 'M';
    }
  }
  WriteWholeFile(volume.path() + "/memory", image);

  const VmResult result = RunVm({volume.path(), "--clean-log", "--", "sh", "-c", R"sh(
      mssdfs fsck /dev/mssd0 >/tmp/before; echo $?
      mssdfs fsck /dev/mssd0 --repair --undo-file /tmp/undo >/dev/null; echo $?
      mssdfs run /dev/mssd0 -- sh -c 'wc -c </mssd/cut; cat /mssd/lost+found/*; echo'
      mssdfs fsck /dev/mssd0 --undo /tmp/undo
      mssdfs fsck /dev/mssd0 | cmp - /tmp/before && echo same)sh"});
  EXPECT_EQ(result.output, "4\n1\n64\nwhole\n/dev/mssd0: as it was before the repair\nsame\n")
      << Transcript(result);
  EXPECT_NE(ReadWholeFile(volume.path() + "/memory").find("Misnamed"), std::string::npos);
}

}  // namespace
}  // namespace mssdfs
