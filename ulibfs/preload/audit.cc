// libulibfs-audit.so: leads the dynamic linker to the copies of libraries from the volume. See
// needed_libraries.h. It has a namespace of its own, and does without a second C library there.
#include <link.h>

#include "ulibfs/preload/variables.h"

namespace {

const char* copies = "";

// What follows `prefix` in `text`, or null.
const char* After(const char* text, const char* prefix) {
  for (; *prefix != '\0'; prefix++) {
    if (*text++ != *prefix) return nullptr;
  }
  return text;
}

const char* Past(const char* text, char separator) {
  while (*text != '\0' && *text++ != separator) {
  }
  return text;
}

[[gnu::constructor]] void Start(int /*argc*/, char** /*argv*/, char** environment) {
  for (; *environment != nullptr; environment++) {
    const char* rest = After(*environment, mssdfs::preload::kLibrariesVariable);
    if (rest != nullptr && *rest == '=') copies = rest + 1;
  }
}

}  // namespace

unsigned int la_version(unsigned int /*version*/) { return LAV_CURRENT; }

char* la_objsearch(const char* name, uintptr_t* /*cookie*/, unsigned int stage) {
  constexpr int kDirectoryBytes = sizeof("/proc/self/fd/") - 1;
  static char path[32] = "/proc/self/fd/";
  for (const char* copy = copies; stage == LA_SER_ORIG && *copy != '\0'; copy = Past(copy, ':')) {
    const char* rest = After(Past(copy, ' '), name);
    if (rest == nullptr || *rest != ':') continue;
    char* end = path + kDirectoryBytes;
    while (*copy != ' ' && end < &path[sizeof(path) - 1]) *end++ = *copy++;
    *end = '\0';
    return path;
  }
  return const_cast<char*>(name);
}
