#ifndef ULIBFS_PRELOAD_PATCH_SCANNER_ELF_IMAGE_H_
#define ULIBFS_PRELOAD_PATCH_SCANNER_ELF_IMAGE_H_

#include <elf.h>

#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>
#include <vector>

namespace mssdfs::preload {

struct AddressRange {
  bool Holds(uint64_t address) const { return first <= address && address < end; }
  auto operator<=>(const AddressRange&) const = default;

  uint64_t first;
  uint64_t end;
};

// An x86-64 ELF file as it would lie in memory. It needs no section headers and no symbols.
class ElfImage {
 public:
  struct Segment {
    uint64_t address;
    uint64_t offset;
    uint32_t flags;
    std::string_view bytes;
  };

  // Empty if `file`, which must outlive the result, is no such file.
  static std::optional<ElfImage> Parse(std::string_view file);

  const std::vector<Segment>& segments() const { return segments_; }
  // From `address` to the end of its segment. Empty if it is in none.
  std::string_view From(uint64_t address) const;
  // `address` is in a segment.
  uint64_t OffsetOf(uint64_t address) const;

  template <typename T>
  std::optional<T> Read(uint64_t address) const {
    const std::string_view bytes = From(address);
    if (bytes.size() < sizeof(T)) return std::nullopt;
    T value;
    std::memcpy(&value, bytes.data(), sizeof(T));
    return value;
  }

  // The address of .eh_frame_hdr, or 0.
  uint64_t unwind_table() const { return unwind_table_; }
  bool IsGo() const;

 private:
  const Segment* SegmentOf(uint64_t address) const;

  std::vector<Segment> segments_;
  uint64_t unwind_table_ = 0;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PATCH_SCANNER_ELF_IMAGE_H_
