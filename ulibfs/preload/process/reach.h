// Whether the preload gets into a program. `mssdfs run` shares this, so it makes no system call.
#ifndef ULIBFS_PRELOAD_PROCESS_REACH_H_
#define ULIBFS_PRELOAD_PROCESS_REACH_H_

#include <elf.h>
#include <sys/stat.h>

#include <array>
#include <cstring>
#include <string_view>

namespace mssdfs::preload {

// These return why not, as the rest of a sentence about the program, or null.

inline const char* ObstacleInMode(const struct stat& status, bool gains_capabilities) {
  if ((status.st_mode & S_ISUID) != 0) return "is setuid";
  if ((status.st_mode & S_ISGID) != 0 && (status.st_mode & S_IXGRP) != 0) return "is setgid";
  return gains_capabilities ? "has file capabilities" : nullptr;
}

// Of the files that run with no interpreter, only a dynamic linker has a library's name.
template <typename Read>
bool HasLibraryName(const Read& read, const Elf64_Phdr& dynamic) {
  Elf64_Dyn entry{};
  for (size_t at = 0; at < dynamic.p_filesz; at += sizeof(entry)) {
    if (read(&entry, sizeof(entry), dynamic.p_offset + at) != sizeof(entry)) break;
    if (entry.d_tag == DT_SONAME) return true;
  }
  return false;
}

// read(buffer, bytes, offset) is as pread. Anything but an ELF file has no obstacle.
template <typename Read>
const char* ObstacleInContents(const Read& read) {
  Elf64_Ehdr header{};
  if (read(&header, sizeof(header), 0) < EI_NIDENT ||
      std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
    return nullptr;
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != EM_X86_64)
    return "is not an x86-64 program";
  Elf64_Phdr segment{};
  Elf64_Phdr dynamic{};
  for (size_t i = 0; i < header.e_phnum; i++) {
    if (read(&segment, sizeof(segment), header.e_phoff + i * sizeof(segment)) != sizeof(segment))
      return nullptr;
    if (segment.p_type == PT_DYNAMIC) dynamic = segment;
    if (segment.p_type != PT_INTERP) continue;
    std::array<char, 256> linker{};
    read(linker.data(), linker.size() - 1, segment.p_offset);
    return std::string_view(linker.data()).ends_with("/ld-linux-x86-64.so.2")
               ? nullptr
               : "does not use glibc";
  }
  return HasLibraryName(read, dynamic) ? nullptr : "is statically linked";
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_REACH_H_
