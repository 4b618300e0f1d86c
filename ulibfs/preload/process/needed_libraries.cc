#include "ulibfs/preload/process/needed_libraries.h"

#include <elf.h>
#include <unistd.h>

#include <span>

#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

// What an ELF file tells the dynamic linker. Anything else has no entries.
class DynamicSection {
 public:
  void Load(const ProgramFile& file) {
    Elf64_Ehdr header{};
    if (!file.Read(header, 0) || std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
        header.e_ident[EI_CLASS] != ELFCLASS64) {
      return;
    }
    const auto segments = ReadAll(file, segments_, header.e_phnum, header.e_phoff);
    for (const Elf64_Phdr& segment : segments) {
      if (segment.p_type != PT_DYNAMIC) continue;
      count_ =
          ReadAll(file, entries_, segment.p_filesz / sizeof(Elf64_Dyn), segment.p_offset).size();
    }
    const Elf64_Dyn* strings = Find(DT_STRTAB);
    for (const Elf64_Phdr& segment : segments) {
      if (strings == nullptr || segment.p_type != PT_LOAD) continue;
      const uint64_t within = strings->d_un.d_ptr - segment.p_vaddr;
      if (within < segment.p_filesz) strings_ = segment.p_offset + within;
    }
  }

  std::span<const Elf64_Dyn> entries() const { return {entries_.data(), count_}; }
  const Elf64_Dyn* Find(Elf64_Sxword tag) const {
    for (const Elf64_Dyn& entry : entries()) {
      if (entry.d_tag == tag) return &entry;
    }
    return nullptr;
  }
  void ReadText(const ProgramFile& file, const Elf64_Dyn* entry, PathText& text) const {
    const long read = entry == nullptr
                          ? 0
                          : file.Read(text.data(), text.capacity(),
                                      static_cast<off_t>(strings_ + entry->d_un.d_val));
    text.Resize(strnlen(text.c_str(), std::max(read, 0L)));
  }

 private:
  template <typename T, size_t kMost>
  static std::span<const T> ReadAll(const ProgramFile& file, std::array<T, kMost>& into,
                                    size_t count, uint64_t offset) {
    const long read =
        file.Read(into.data(), std::min(count, kMost) * sizeof(T), static_cast<off_t>(offset));
    return {into.data(), std::max(read, 0L) / sizeof(T)};
  }

  std::array<Elf64_Phdr, 32> segments_;
  std::array<Elf64_Dyn, 512> entries_;
  size_t count_;
  uint64_t strings_;
};

// A program or library whose needs are being looked for. It starts as zeros.
struct Object {
  const Object* loader;
  DynamicSection dynamic;
  PathText origin;
  PathText rpath;
  PathText runpath;
  PathText name;
  PathText candidate;
};

class Search {
 public:
  Search(const char* const* environment, VariableText& copies)
      : library_path_(FindVariable(environment, "LD_LIBRARY_PATH")), copies_(copies) {}

  void Visit(const ProgramFile& file, const Object* loader, std::string_view preloads = {}) {
    const Scratch<Object> object;
    if (!object.ok()) return;
    object->loader = loader;
    DynamicSection& dynamic = object->dynamic;
    dynamic.Load(file);
    if (dynamic.entries().empty()) return;
    dynamic.ReadText(file, dynamic.Find(DT_RUNPATH), object->runpath);
    if (object->runpath.size() == 0) dynamic.ReadText(file, dynamic.Find(DT_RPATH), object->rpath);
    if (object->runpath.size() + object->rpath.size() != 0 && file.FindPath(object->origin) == 0) {
      object->origin.Resize(object->origin.view().rfind('/') + 1);
    }
    for (Skip(preloads, ": "); !preloads.empty(); Skip(preloads, ": ")) {
      object->name.Assign(TakeUntil(preloads, ": "));
      if (object->name.view() != settings.preload) Find(*object.get());
    }
    for (const Elf64_Dyn& entry : dynamic.entries()) {
      if (entry.d_tag != DT_NEEDED) continue;
      dynamic.ReadText(file, &entry, object->name);
      Find(*object.get());
    }
  }

 private:
  // In the dynamic linker's order, as far as the system's own directories.
  void Find(Object& object) {
    const std::string_view name = object.name.view();
    object.candidate.Assign(" ", name, ":");
    if (copies_.view().find(object.candidate.view()) != name.npos) return;
    if (name.find('/') != name.npos) {
      object.candidate.Assign(name);
      TryCandidate(object);
      return;
    }
    for (const Object* owner = &object; owner != nullptr && object.runpath.size() == 0;
         owner = owner->loader) {
      if (FindIn(owner->rpath.view(), *owner, object)) return;
    }
    if (!FindIn(library_path_, object, object)) FindIn(object.runpath.view(), object, object);
  }

  bool FindIn(std::string_view directories, const Object& owner, Object& object) {
    for (bool more = !directories.empty(); more; more = TakePrefix(directories, ":")) {
      std::string_view directory = TakeUntil(directories, ":");
      const bool at_origin = TakePrefix(directory, "$ORIGIN") || TakePrefix(directory, "${ORIGIN}");
      object.candidate.Assign(at_origin ? owner.origin.view() : "",
                              directory.empty() ? "." : directory, "/", object.name.view());
      if (TryCandidate(object)) return true;
    }
    return false;
  }

  bool TryCandidate(const Object& object) {
    Route route(AT_FDCWD, object.candidate.c_str(), Follow::kYes);
    ProgramFile library;
    if (library.Open(route, R_OK) != 0) return false;
    const long copy = library.on_volume() ? library.Copy(object.name.view()) : -1;
    if (copy < 0) return true;
    Kernel(SYS_fcntl, copy, F_SETFD, 0);
    copies_.Append(copy, " ", object.name.view(), ":");
    if (!copies_.overflowed()) Visit(library, &object);
    return true;
  }

  const std::string_view library_path_;
  VariableText& copies_;
};

}  // namespace

void CopyNeededLibraries(const ProgramFile& program, const char* const* environment,
                         VariableText& copies) {
  Search(environment, copies).Visit(program, nullptr, FindVariable(environment, "LD_PRELOAD"));
}

void CloseLibraryCopies(std::string_view copies) {
  for (; !copies.empty(); Skip(copies, ":")) {
    Kernel(SYS_close, TakeNumber(copies));
    TakeUntil(copies, ":");
  }
}

}  // namespace mssdfs::preload
