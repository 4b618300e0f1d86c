#include "ulibfs/preload/patch/patcher.h"

#include <emmintrin.h>
#include <fcntl.h>
#include <gnu/libc-version.h>
#include <link.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>
#include <span>
#include <string_view>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/patch/instruction.h"

extern "C" void mssdfs_entry();

namespace mssdfs::preload {
namespace {

using namespace std::string_view_literals;

constexpr size_t kPageBytes = 4096;
constexpr size_t kAreaBytes = 16 * kPageBytes;
// How far before a `syscall` instruction the load of its number is looked for.
constexpr size_t kLongestSetUp = 40;
constexpr size_t kLongestStub = kLongestSetUp + 64;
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

// The number is an argument on the stack where one function makes many calls, as in glibc 2.41.
constexpr std::array kLoadsFromStack = {
    "\x48\x8b\x44\x24"sv,  // mov N(%rsp), %rax
    "\x48\x8b\x45"sv,      // mov N(%rbp), %rax
};

// __syscall_cancel_arch is written in assembly, so every build has the same bytes.
struct CancellableFunction {
  static constexpr std::string_view kIdleLoad = "\x8b\x07";      // mov (%rdi), %eax
  static constexpr std::string_view kTest = "\xf6\x07\x08";      // testb $CANCELED, (%rdi)
  static constexpr std::string_view kBranch = "\x0f\x85";        // jne, and a distance
  static constexpr std::string_view kIdleMove = "\x49\x89\xfb";  // mov %rdi, %r11
  // It moves the arguments to the kernel's registers, calls, and returns.
  static constexpr std::string_view kRest =
      "\x48\x89\xf0\x48\x89\xd7\x48\x89\xce\x4c\x89\xc2\x4d\x89\xca\x4c\x8b\x44\x24\x08"
      "\x4c\x8b\x4c\x24\x10\x4c\x89\x5c\x24\x08\x0f\x05\xc3";
  static constexpr size_t kTestAt = kIdleLoad.size();
  static constexpr size_t kBranchAt = kTestAt + kTest.size();
  static constexpr size_t kIdleMoveAt = kBranchAt + kBranch.size() + sizeof(int32_t);
  static constexpr size_t kRestAt = kIdleMoveAt + kIdleMove.size();
  static constexpr size_t kSyscallAt = kRestAt + kRest.rfind(kSyscall);
  static_assert(kIdleLoad.size() + kIdleMove.size() == kJumpBytes);
};

// The start of an object's stubs. It has the addresses that are too far for a direct jump.
struct Area {
  void (*entry)() = mssdfs_entry;
  CancellableSyscall cancellable = EnterCancellable;
  const Area* next = nullptr;
};

const Area* areas;

// It comes before each stub. One of zeros follows the last.
struct StubHeader {
  int32_t origin;  // from the start of the area
  uint32_t bytes;  // up to the next header
};

bool Holds(const char* code, std::string_view bytes) {
  return *code == bytes[0] && std::string_view(code, bytes.size()) == bytes;
}

int32_t ReadWord(const char* at) {
  int32_t word = 0;
  std::memcpy(&word, at, sizeof(word));
  return word;
}

class Assembler {
 public:
  explicit Assembler(char* at) : at_(at) {}

  char* at() const { return at_; }
  void Copy(std::string_view bytes) { at_ = std::copy(bytes.begin(), bytes.end(), at_); }
  // Copies instructions that Decode knows, so that they mean the same here.
  void Relocate(const char* first, const char* end) {
    while (first < end) {
      const Instruction instruction = Decode(first);
      if (const size_t field = instruction.relative_at; field != 0) {
        const char* const rest = first + field + sizeof(int32_t);
        Relative({first, field}, rest + ReadWord(first + field));
        Copy({rest, first + instruction.bytes});
      } else {
        Copy({first, instruction.bytes});
      }
      first += instruction.bytes;
    }
  }
  void Relative(std::string_view opcode, const void* target) {
    Copy(opcode);
    const auto distance = static_cast<int32_t>(Word(target) - Word(at_ + sizeof(int32_t)));
    Copy({reinterpret_cast<const char*>(&distance), sizeof(distance)});
  }
  void Jump(const char* target) { Relative("\xe9", target); }
  void JumpThrough(const void* vector) { Relative("\xff\x25", vector); }
  // See entry.S.
  void Enter(const char* caller, const char* resume, const Area& area) {
    Relative("\x48\x8d\x0d", caller);  // lea caller(%rip), %rcx
    Relative("\x4c\x8d\x1d", resume);  // lea resume(%rip), %r11
    JumpThrough(&area.entry);
  }
  static constexpr size_t kEnterBytes = 20;

 private:
  char* at_;
};

bool LoadsConstantNumber(const char* code) {
  return *code == kMoveToEax && static_cast<uint32_t>(ReadWord(code + 1)) < MSSDFS_CALL_LIMIT;
}

// The nearest load of a call's number from which the code runs straight to `site`, or null. Such a
// run also shows that the bytes at `site` are an instruction, and not a part of one.
char* FindLoad(char* site) {
  for (char* load = site - 1; load >= site - kLongestSetUp; load--) {
    const auto is_here = [load](std::string_view bytes) { return Holds(load, bytes); };
    if (!LoadsConstantNumber(load) && std::ranges::none_of(kLoadsFromStack, is_here)) continue;
    const char* next = load;
    for (size_t bytes = 1; next < site && bytes != 0; next += bytes) bytes = Decode(next).bytes;
    if (next == site) return load;
  }
  return nullptr;
}

// Writes the stubs of one object into `area`, and the jumps to them into its code.
class Patcher {
 public:
  explicit Patcher(char* area)
      : area_(*new (area) Area{.next = areas}), free_(area + sizeof(Area)) {
    areas = &area_;
  }

  bool full() const { return Word(free_) + kLongestStub > Word(&area_) + kAreaBytes; }

  // `site` has the bytes of a `syscall` instruction, but may be a part of another.
  void Patch(char* site) {
    char* load = site - kJumpBytes;
    if (!LoadsConstantNumber(load)) {
      for (const std::string_view check : kResultChecks) {
        if (Holds(site + kSyscall.size(), check)) return Divert(site, site, check);
      }
      if (PatchCancellable(site - CancellableFunction::kSyscallAt)) return;
      load = FindLoad(site);
      if (load == nullptr) return;
    }
    if (*load != kMoveToEax || IsServed(ReadWord(load + 1))) Divert(load, site, "");
  }

 private:
  // Has write(assembler) make a stub, and returns where it starts.
  template <typename Write>
  const char* AddStub(const char* origin, const Write& write) {
    char* const start = free_ + sizeof(StubHeader);
    Assembler stub(start);
    write(stub);
    const long bytes = (stub.at() - free_ + sizeof(StubHeader) - 1) & -sizeof(StubHeader);
    new (free_)
        StubHeader{static_cast<int32_t>(Word(origin) - Word(&area_)), static_cast<uint32_t>(bytes)};
    free_ += bytes;
    return start;
  }

  // Moves the code from `first` to the call at `site`, and then `check`, into a stub.
  void Divert(char* first, const char* site, std::string_view check) {
    const char* const after = site + kSyscall.size();
    Assembler(first).Jump(AddStub(after, [&](Assembler& stub) {
      stub.Relocate(first, site);
      if (first + kJumpBytes <= site) return stub.Enter(after, after, area_);
      stub.Enter(after, stub.at() + Assembler::kEnterBytes + kSyscall.size(), area_);
      stub.Copy(kSyscall);
      stub.Copy(check);
      stub.Jump(after + check.size());
    }));
  }

  // A blocked call must stay within this function, after its test, or it cannot be cancelled. So
  // two instructions that do nothing give way to a jump, and what follows can still be called.
  bool PatchCancellable(char* start) {
    using Function = CancellableFunction;
    if (!Holds(start + Function::kRestAt, Function::kRest) || !Holds(start, Function::kIdleLoad) ||
        !Holds(start + Function::kTestAt, Function::kTest) ||
        !Holds(start + Function::kBranchAt, Function::kBranch) ||
        !Holds(start + Function::kIdleMoveAt, Function::kIdleMove)) {
      return false;
    }
    const char* const after_branch = start + Function::kIdleMoveAt;
    const char* const cancel = after_branch + ReadWord(after_branch - sizeof(int32_t));
    Assembler code(start);
    code.Jump(AddStub(start, [this](Assembler& stub) { stub.JumpThrough(&area_.cancellable); }));
    libc_cancellable_syscall = reinterpret_cast<CancellableSyscall>(code.at());
    code.Copy(Function::kTest);
    code.Relative(Function::kBranch, cancel);
    return true;
  }

  const Area& area_;
  char* free_;
};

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
  const long first_page = Word(code.data()) & -kPageBytes;
  const long bytes = Word(code.data() + code.size()) - first_page;
  if (Kernel(SYS_mprotect, first_page, bytes, PROT_READ | PROT_WRITE | PROT_EXEC) != 0) {
    return "the system forbids changing the C library's code";
  }
  Patcher patcher(area);
  constexpr size_t kStride = sizeof(__m128i);
  constexpr size_t kLookBack = std::max(kLongestSetUp, CancellableFunction::kSyscallAt);
  for (size_t at = kLookBack; at + 2 * kStride <= code.size(); at += kStride) {
    const auto matches = [&](size_t index) {
      const auto* bytes = reinterpret_cast<const __m128i*>(&code[at + index]);
      return _mm_cmpeq_epi8(_mm_loadu_si128(bytes), _mm_set1_epi8(kSyscall[index]));
    };
    for (unsigned found = _mm_movemask_epi8(_mm_and_si128(matches(0), matches(1))); found != 0;
         found &= found - 1) {
      if (patcher.full()) return "the C library has too many system calls";
      patcher.Patch(&code[at + __builtin_ctz(found)]);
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

const char* PatchSystemCalls() {
  const char* failure = nullptr;
  dl_iterate_phdr(PatchObject, static_cast<void*>(&failure));
  if (failure != nullptr) return failure;
  if (CallsArrive() && !MissesCancellableCalls()) return nullptr;
  return "its C library makes system calls in a way that glibc 2.36 to 2.41 do not";
}

long OriginOf(long address) {
  for (const Area* area = areas; area != nullptr; area = area->next) {
    if (static_cast<size_t>(address - Word(area)) >= kAreaBytes) continue;
    for (long at = Word(area + 1);;) {
      const StubHeader* header = Argument{at};
      at += header->bytes;
      if (header->bytes == 0) break;
      if (address < at) return Word(area) + header->origin;
    }
  }
  return address;
}

}  // namespace mssdfs::preload
