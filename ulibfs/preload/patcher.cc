#include "ulibfs/preload/patcher.h"

#include <emmintrin.h>
#include <fcntl.h>
#include <link.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/inside.h"

extern "C" void mssdfs_entry();

namespace mssdfs::preload {
namespace {

using namespace std::string_view_literals;

constexpr size_t kPageBytes = 4096;
constexpr size_t kStubBytes = 48;
constexpr size_t kAreaBytes = 1024 * kStubBytes;
constexpr std::string_view kSyscall = "\x0f\x05";
constexpr size_t kJumpBytes = 5;
constexpr char kMoveToEax = '\xb8';

// Where the number was loaded earlier, the check of the result makes room for the jump.
constexpr std::array kResultChecks = {
    "\x48\x3d\x00\xf0\xff\xff"sv,  // cmp $-4096, %rax
    "\x48\x3d\x01\xf0\xff\xff"sv,  // cmp $-4095, %rax
    "\x3d\x00\xf0\xff\xff"sv,      // cmp $-4096, %eax
    "\x48\x83\xf8\xfc"sv,          // cmp $-EINTR, %rax
};

class Assembler {
 public:
  explicit Assembler(char* at) : at_(at) {}

  void Copy(std::string_view bytes) { at_ = std::copy(bytes.begin(), bytes.end(), at_); }
  void Jump(const char* target) { Relative("\xe9", target); }
  // See entry.S. It reads the entry's address from `vector`, which is within reach.
  void Enter(const char* caller, const char* resume, const char* vector) {
    Relative("\x48\x8d\x0d", caller);  // lea caller(%rip), %rcx
    Relative("\x4c\x8d\x1d", resume);  // lea resume(%rip), %r11
    Relative("\xff\x25", vector);      // jmp *vector(%rip)
  }
  static constexpr size_t kEnterBytes = 20;

 private:
  void Relative(std::string_view opcode, const char* target) {
    Copy(opcode);
    const auto distance = static_cast<int32_t>(target - (at_ + sizeof(int32_t)));
    Copy({reinterpret_cast<const char*>(&distance), sizeof(distance)});
  }

  char* at_;
};

// Patches one `syscall` instruction if it needs it, and says whether it used the stub.
bool PatchSite(char* site, char* stub, const char* vector) {
  char* const load = site - kJumpBytes;
  char* const after = site + kSyscall.size();
  Assembler code(stub);
  uint32_t number = 0;
  std::memcpy(&number, load + 1, sizeof(number));
  if (*load == kMoveToEax && number < MSSDFS_CALL_LIMIT) {
    if (!IsServed(number)) return false;
    code.Copy({load, kJumpBytes});
    code.Enter(after, after, vector);
    Assembler(load).Jump(stub);
    return true;
  }
  for (const std::string_view check : kResultChecks) {
    if (std::string_view(after, check.size()) != check) continue;
    code.Enter(after, stub + Assembler::kEnterBytes + kSyscall.size(), vector);
    code.Copy(kSyscall);
    code.Copy(check);
    code.Jump(after + check.size());
    Assembler(site).Jump(stub);
    return true;
  }
  return false;
}

// Memory that a 32-bit jump reaches from all of `code`.
char* MapNear(std::span<char> code) {
  constexpr long kReach = 1L << 30;
  constexpr long kStep = 1L << 22;
  const long start = Word(code.data());
  for (long hint = start; start - hint < kReach; hint -= kStep) {
    const long area =
        Kernel(SYS_mmap, hint, kAreaBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (area < 0) break;
    if (std::abs(area - start) < kReach) return reinterpret_cast<char*>(area);
    Kernel(SYS_munmap, area, kAreaBytes);
  }
  return nullptr;
}

const char* PatchCode(std::span<char> code) {
  char* const area = MapNear(code);
  if (area == nullptr) return "there is no free memory near the C library";
  *reinterpret_cast<void (**)()>(area) = mssdfs_entry;
  const long first_page = Word(code.data()) & -kPageBytes;
  const long bytes = Word(code.data() + code.size()) - first_page;
  if (Kernel(SYS_mprotect, first_page, bytes, PROT_READ | PROT_WRITE | PROT_EXEC) != 0) {
    return "the system forbids changing the C library's code";
  }
  char* stub = area + kStubBytes;
  constexpr size_t kStride = sizeof(__m128i);
  for (size_t at = kStride; at + 2 * kStride <= code.size(); at += kStride) {
    const auto matches = [&](size_t index) {
      const auto* bytes = reinterpret_cast<const __m128i*>(&code[at + index]);
      return _mm_cmpeq_epi8(_mm_loadu_si128(bytes), _mm_set1_epi8(kSyscall[index]));
    };
    for (unsigned found = _mm_movemask_epi8(_mm_and_si128(matches(0), matches(1))); found != 0;
         found &= found - 1) {
      if (stub == area + kAreaBytes) return "the C library has too many system calls";
      if (PatchSite(&code[at + __builtin_ctz(found)], stub, area)) stub += kStubBytes;
    }
  }
  const bool sealed = Kernel(SYS_mprotect, area, kAreaBytes, PROT_READ | PROT_EXEC) == 0 &&
                      Kernel(SYS_mprotect, first_page, bytes, PROT_READ | PROT_EXEC) == 0;
  return sealed ? nullptr : "the system forbids running new code";
}

int PatchObject(dl_phdr_info* object, size_t /*size*/, void* failure) {
  const std::string_view name = object->dlpi_name;
  if (!name.ends_with("/libc.so.6") && !name.ends_with("/ld-linux-x86-64.so.2")) return 0;
  for (const ElfW(Phdr) & segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
    const char* why =
        PatchCode({reinterpret_cast<char*>(object->dlpi_addr + segment.p_vaddr), segment.p_memsz});
    if (why == nullptr) continue;
    *static_cast<const char**>(failure) = why;
    return 1;
  }
  return 0;
}

// A C library that makes its calls in another way would lead some of them past the volume.
bool CallsArrive() {
  const Inside inside;
  const int saved_errno = errno;
  const unsigned before = this_thread.calls_inside;
  struct stat status = {};
  const std::array<long, 7> failures = {read(-1, &status, 0),        write(-1, &status, 0),
                                        pwrite(-1, &status, 0, 0),   openat(-1, "", 0),
                                        fstatat(-1, "", &status, 0), close(-1),
                                        syscall(SYS_fsync, -1)};
  errno = saved_errno;
  return this_thread.calls_inside - before == failures.size();
}

}  // namespace

const char* PatchSystemCalls() {
  const char* failure = nullptr;
  dl_iterate_phdr(PatchObject, static_cast<void*>(&failure));
  if (failure != nullptr) return failure;
  return CallsArrive() ? nullptr : "this C library makes its system calls in an unknown way";
}

}  // namespace mssdfs::preload
