#include "ulibfs/preload/patch/scanner/elf_image.h"

#include <algorithm>

namespace mssdfs::preload {

std::optional<ElfImage> ElfImage::Parse(std::string_view file) {
  Elf64_Ehdr header;
  if (file.size() < sizeof(header) || !file.starts_with(ELFMAG)) return std::nullopt;
  std::memcpy(&header, file.data(), sizeof(header));
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != EM_X86_64 ||
      header.e_phoff > file.size() ||
      header.e_phnum > (file.size() - header.e_phoff) / sizeof(Elf64_Phdr)) {
    return std::nullopt;
  }
  ElfImage image;
  for (size_t i = 0; i < header.e_phnum; i++) {
    Elf64_Phdr part;
    std::memcpy(&part, file.data() + header.e_phoff + i * sizeof(part), sizeof(part));
    if (part.p_type == PT_GNU_EH_FRAME) image.unwind_table_ = part.p_vaddr;
    if (part.p_type != PT_LOAD || part.p_filesz == 0) continue;
    if (part.p_offset > file.size()) return std::nullopt;
    image.segments_.push_back(
        {part.p_vaddr, part.p_offset, part.p_flags, file.substr(part.p_offset, part.p_filesz)});
  }
  return image;
}

const ElfImage::Segment* ElfImage::SegmentOf(uint64_t address) const {
  for (const Segment& segment : segments_) {
    if (address - segment.address < segment.bytes.size()) return &segment;
  }
  return nullptr;
}

std::string_view ElfImage::From(uint64_t address) const {
  const Segment* segment = SegmentOf(address);
  return segment != nullptr ? segment->bytes.substr(address - segment->address) : "";
}

uint64_t ElfImage::OffsetOf(uint64_t address) const {
  const Segment* segment = SegmentOf(address);
  return segment->offset + (address - segment->address);
}

// Go's linker puts this mark in the data, where stripping leaves it.
bool ElfImage::IsGo() const {
  return std::ranges::any_of(segments_, [](const Segment& segment) {
    return (segment.flags & PF_W) != 0 &&
           segment.bytes.find("\xff Go buildinf:") != std::string_view::npos;
  });
}

}  // namespace mssdfs::preload
