#include "ulibfs/preload/patch/patcher.h"

#include <emmintrin.h>
#include <fcntl.h>
#include <gnu/libc-version.h>
#include <sys/auxv.h>
#include <sys/uio.h>
#include <unistd.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/patch/planner.h"
#include "ulibfs/preload/patch/stubs.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

constexpr Finding kNothingFound = {Finding::kNone, "", ""};
constexpr char kNotScanned[] = "mssdfs-scan-sites could not examine it";
constexpr char kNotAsPlanned[] = "its code is not what its file holds";

// Searching this much code costs about as much as asking the cache.
constexpr size_t kLittleCode = 32 * 1024;

// memmem takes a byte at a time for so short a text.
bool PlainlyHasNoSite(std::span<const char> code) {
  if (code.size() > kLittleCode) return false;
  size_t at = 0;
  const auto matches = [&](size_t index) {
    const auto* bytes = reinterpret_cast<const __m128i*>(&code[at + index]);
    return _mm_cmpeq_epi8(_mm_loadu_si128(bytes), _mm_set1_epi8(kSyscallBytes[index]));
  };
  for (; at + sizeof(__m128i) < code.size(); at += sizeof(__m128i)) {
    if (_mm_movemask_epi8(_mm_and_si128(matches(0), matches(1))) != 0) return false;
  }
  return std::string_view(code.data() + at, code.size() - at).find(kSyscallBytes) ==
         std::string_view::npos;
}

// Which of a plan's sites are patched.
enum class Choice { kThoseServed, kAll };

bool NeedsPatch(const Site& site, Choice choice) {
  if (choice == Choice::kAll || site.number == kUnknownNumber) return true;
  // A number that was loaded further away is trusted only where nothing can be done.
  const bool trusted = site.straight || site.form == Site::kNoRoom;
  return !trusted || site.number >= MSSDFS_CALL_LIMIT || IsServed(site.number);
}

// Returns null, or why it could not. With kNotAsPlanned it has changed nothing.
const char* FollowPlan(const PlanWithSites& planned, const MappedCode& code, Choice choice) {
  if (planned.plan.site_count == 0) return nullptr;
  const Scratch<const Site*> chosen(planned.plan.site_count);
  if (!chosen.ok()) return "there is no free memory";
  size_t count = 0;
  for (const Site& site : std::span(planned.sites.data(), planned.plan.site_count)) {
    if (!code.Holds(site) || !NeedsPatch(site, choice)) continue;
    const char* const window = code.WindowOf(site);
    if (std::memcmp(window, site.code.data(), site.bytes) != 0) {
      if (IsDiverted(window)) continue;
      return kNotAsPlanned;
    }
    if (site.form == Site::kNoRoom) return "one of its system calls leaves no room for a jump";
    chosen[count++] = &site;
  }
  return Divert(code, {chosen.get(), count});
}

Finding FindingOf(const PlanWithSites* planned, const char* object) {
  if (planned == nullptr) return {Finding::kOwnCalls, object, kNotScanned};
  switch (planned->plan.verdict) {
    case Plan::kGo:
      return {Finding::kGo, object, "it is written in Go, which makes its own system calls"};
    case Plan::kOwnCalls:
      return {Finding::kOwnCalls, object, "it makes its own system calls"};
    default:
      return kNothingFound;
  }
}

// A program or library that the dynamic linker has loaded.
class LoadedObject {
 public:
  explicit LoadedObject(const dl_phdr_info& object) : object_(object) {}

  std::string_view file_name() const {
    const std::string_view path = object_.dlpi_name;
    return {path.begin() + (path.rfind('/') + 1), path.end()};
  }
  const char* name() const { return is_program() ? "the program" : object_.dlpi_name; }
  bool is_c_library() const {
    return file_name() == "libc.so.6" || file_name() == "ld-linux-x86-64.so.2";
  }

  bool NeedsPlan() const {
    if (object_.dlpi_name == settings.preload || file_name() == "linux-vdso.so.1") return false;
    return std::ranges::any_of(segments(), [this](const ElfW(Phdr) & segment) {
      return IsCode(segment) &&
             ((segment.p_flags & PF_R) == 0 || !PlainlyHasNoSite(CodeOf(segment).bytes));
    });
  }

  const PlanWithSites* FindPlan(Planner& planner) const {
    return planner.ForLoaded(object_, path(), is_c_library());
  }

  // Returns null, or why it could not.
  const char* Patch(Planner& planner, const PlanWithSites* planned) const {
    const char* why = Follow(planned);
    return why == kNotAsPlanned ? Follow(planner.ForImage(object_, is_c_library())) : why;
  }

 private:
  static bool IsCode(const ElfW(Phdr) & segment) {
    return segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0;
  }
  std::span<const ElfW(Phdr)> segments() const { return {object_.dlpi_phdr, object_.dlpi_phnum}; }
  MappedCode CodeOf(const ElfW(Phdr) & segment) const {
    return {{reinterpret_cast<char*>(object_.dlpi_addr + segment.p_vaddr), segment.p_filesz},
            segment.p_offset};
  }
  bool is_program() const { return *object_.dlpi_name == '\0'; }
  const char* path() const {
    if (!is_program()) return object_.dlpi_name;
    // If the dynamic linker was run as a command, the kernel's link leads to that.
    return getauxval(AT_BASE) != 0 ? "/proc/self/exe" : "";
  }
  const char* Follow(const PlanWithSites* planned) const {
    if (planned == nullptr) return kNotScanned;
    const Choice choice = is_c_library() ? Choice::kThoseServed : Choice::kAll;
    for (const ElfW(Phdr) & segment : segments()) {
      if (!IsCode(segment)) continue;
      if (const char* why = FollowPlan(*planned, CodeOf(segment), choice)) return why;
    }
    return nullptr;
  }

  const dl_phdr_info& object_;
};

template <typename Visit>
void ForEachObject(Visit visit) {
  dl_iterate_phdr(
      [](dl_phdr_info* object, size_t /*size*/, void* function) {
        (*static_cast<Visit*>(function))(LoadedObject(*object));
        return 0;
      },
      &visit);
}

// A C library that makes its calls in another way would lead some of them past the volume. These
// are of each form that it has: written in C, in assembly, cancellable, and with any number.
bool CallsArrive() {
  const Inside inside;
  const int saved_errno = errno;
  const unsigned before = this_thread.calls_inside;
  struct stat status = {};
  const std::array<long, 12> failures = {read(-1, &status, 0),
                                         write(-1, &status, 0),
                                         pwrite(-1, &status, 0, 0),
                                         writev(-1, nullptr, 0),
                                         openat(-1, "", 0),
                                         fsync(-1),
                                         fstatat(-1, "", &status, 0),
                                         fcntl(-1, F_GETFL),
                                         lseek(-1, 0, SEEK_CUR),
                                         unlinkat(-1, "", 0),
                                         close(-1),
                                         syscall(SYS_fsync, -1)};
  errno = saved_errno;
  return this_thread.calls_inside - before == failures.size();
}

// Only a program with threads goes that way, so no call can try it yet.
bool MissesCancellableCalls() {
  return libc_cancellable_syscall == nullptr && strverscmp(gnu_get_libc_version(), "2.41") >= 0;
}

}  // namespace

Finding PatchSystemCalls() {
  Planner planner;
  Finding found = kNothingFound;
  bool others_have_sites = false;
  // Nothing is patched until it is known that no object is Go's.
  ForEachObject([&](const LoadedObject& object) {
    if (found.kind == Finding::kGo || object.is_c_library() || !object.NeedsPlan()) return;
    const PlanWithSites* const planned = object.FindPlan(planner);
    others_have_sites |= planned != nullptr && planned->plan.site_count != 0;
    const Finding here = FindingOf(planned, object.name());
    if (here.kind > found.kind) found = here;
  });
  if (found.kind == Finding::kGo) return found;

  ForEachObject([&](const LoadedObject& object) {
    const bool is_c_library = object.is_c_library();
    if (found.kind == Finding::kUnpatchable) return;
    if (!is_c_library && !(others_have_sites && object.NeedsPlan())) return;
    const PlanWithSites* const planned = object.FindPlan(planner);
    if (planned == nullptr && !is_c_library) return;
    if (const char* why = object.Patch(planner, planned)) {
      found = {Finding::kUnpatchable, object.name(), why};
    }
  });
  if (found.kind == Finding::kUnpatchable || (CallsArrive() && !MissesCancellableCalls())) {
    return found;
  }
  return {Finding::kUnpatchable, "its C library",
          "it makes system calls in a way that glibc 2.36 to 2.41 do not"};
}

Finding PatchMapped(int fd, void* address, size_t bytes, off_t offset) {
  constexpr const char* kObject = "a library that it loads";
  // The dynamic linker may map past the file's end, where a load would be SIGBUS.
  struct stat status = {};
  if (Kernel(SYS_fstat, fd, &status) != 0) return FindingOf(nullptr, kObject);
  bytes = std::min<size_t>(bytes, std::max<off_t>(status.st_size - offset, 0));
  const MappedCode code = {{static_cast<char*>(address), bytes}, static_cast<uint64_t>(offset)};
  if (PlainlyHasNoSite(code.bytes)) return kNothingFound;
  Planner planner;
  const PlanWithSites* const planned = planner.ForDescriptor(fd);
  const char* const why = planned != nullptr ? FollowPlan(*planned, code, Choice::kAll) : nullptr;
  return why != nullptr ? Finding{Finding::kUnpatchable, kObject, why}
                        : FindingOf(planned, kObject);
}

void PatchRingLibrary() {
  ForEachObject([](const LoadedObject& object) {
    if (!object.file_name().starts_with("liburing.so") || !object.NeedsPlan()) return;
    Planner planner;
    const PlanWithSites* const planned = object.FindPlan(planner);
    const Finding found = FindingOf(planned, object.name());
    const char* const why =
        found.kind != Finding::kNone ? found.why : object.Patch(planner, planned);
    if (why != nullptr) Complain("cannot catch the calls of ", object.name(), ": ", why);
  });
}

}  // namespace mssdfs::preload
