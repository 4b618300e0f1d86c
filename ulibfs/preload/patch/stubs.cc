#include "ulibfs/preload/patch/stubs.h"

#include <atomic>
#include <new>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/patch/cancellable_function.h"
#include "ulibfs/preload/patch/code_writer.h"
#include "ulibfs/preload/patch/patcher.h"
#include "ulibfs/preload/text.h"

extern "C" void mssdfs_entry();

namespace mssdfs::preload {
namespace {

// The start of an object's stubs. It has the addresses that are too far for a direct jump.
struct Area {
  void (*entry)() = mssdfs_entry;
  CancellableSyscall cancellable = EnterCancellable;
  const Area* next;
  size_t bytes;
};

std::atomic<const Area*> areas;

// It comes before each stub. One of zeros follows the last.
struct StubHeader {
  int32_t origin;  // from the start of the area
  uint32_t bytes;  // up to the next header
};

int32_t ReadDistance(const char* at) {
  int32_t distance = 0;
  std::memcpy(&distance, at, sizeof(distance));
  return distance;
}

// Writes code at `out`, which will run at `address`.
class Assembler {
 public:
  Assembler(char* out, const char* address) : out_(out), address_(address) {}

  const char* at() const { return address_; }
  void Copy(std::string_view bytes) {
    out_ = std::copy(bytes.begin(), bytes.end(), out_);
    address_ += bytes.size();
  }
  // Copies a part of the window of `site`, which lies at `window`, so that it means the same here.
  void Relocate(const Site& site, const char* window, size_t first, size_t end) {
    const long moved_by = Word(address_) - Word(window + first);
    char* const copy = out_;
    Copy({&site.code[first], end - first});
    if (site.relative_at <= first || site.relative_at >= end) return;
    char* const field = copy + (site.relative_at - first);
    const auto distance = static_cast<int32_t>(ReadDistance(field) - moved_by);
    std::memcpy(field, &distance, sizeof(distance));
  }
  void Relative(std::string_view opcode, const void* target) {
    Copy(opcode);
    const auto distance = static_cast<int32_t>(Word(target) - Word(address_ + sizeof(int32_t)));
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
  char* out_;
  const char* address_;
};

constexpr size_t kLongestStub =
    2 * sizeof(StubHeader) + Site::kLongestWindow + Assembler::kEnterBytes + kJumpBytes;

// Writes stubs into an area, and returns for each the edit that leads to it.
class StubWriter {
 public:
  explicit StubWriter(std::span<char> area)
      : area_(*new (area.data()) Area{.next = areas, .bytes = area.size()}),
        free_(area.data() + sizeof(Area)) {}

  const Area& area() const { return area_; }

  CodeEdit AddWindow(const Site& site, char* window) {
    const char* const after = window + site.syscall_at + kSyscallBytes.size();
    CodeEdit edit = {window, kJumpBytes, {}};
    Assembler(edit.bytes.data(), window).Jump(AddStub(after, [&](Assembler& stub) {
      stub.Relocate(site, window, 0, site.syscall_at);
      if (site.syscall_at >= kJumpBytes) return stub.Enter(after, after, area_);
      stub.Enter(after, stub.at() + Assembler::kEnterBytes + kSyscallBytes.size(), area_);
      stub.Relocate(site, window, site.syscall_at, site.bytes);
      stub.Jump(window + site.bytes);
    }));
    return edit;
  }

  // A blocked call must stay within this function, after its test, or it cannot be cancelled. So
  // two instructions that do nothing give way to a jump, and what follows can still be called.
  CodeEdit AddCancellable(char* start) {
    using Function = CancellableFunction;
    const char* const after_branch = start + Function::kIdleMoveAt;
    const char* const cancel = after_branch + ReadDistance(after_branch - sizeof(int32_t));
    CodeEdit edit = {start, Function::kRestAt, {}};
    Assembler code(edit.bytes.data(), start);
    code.Jump(AddStub(start, [this](Assembler& stub) { stub.JumpThrough(&area_.cancellable); }));
    libc_cancellable_syscall = reinterpret_cast<CancellableSyscall>(start + kJumpBytes);
    code.Copy(Function::kTest);
    code.Relative(Function::kBranch, cancel);
    return edit;
  }

 private:
  // Has write(assembler) make a stub, and returns where it starts.
  template <typename Write>
  const char* AddStub(const char* origin, const Write& write) {
    char* const start = free_ + sizeof(StubHeader);
    Assembler stub(start, start);
    write(stub);
    const long bytes = (stub.at() - free_ + sizeof(StubHeader) - 1) & -sizeof(StubHeader);
    new (free_)
        StubHeader{static_cast<int32_t>(Word(origin) - Word(&area_)), static_cast<uint32_t>(bytes)};
    free_ += bytes;
    return start;
  }

  const Area& area_;
  char* free_;
};

// Memory that a 32-bit jump reaches from all of `code`.
char* MapNear(std::span<char> code, size_t bytes) {
  constexpr long kReach = 1L << 30;
  constexpr long kStep = 1L << 22;
  const long start = Word(code.data());
  // A program at a fixed address has little room below it.
  const long step = start < kReach ? kStep : -kStep;
  for (long hint = start < kReach ? kStep / 2 : start; std::abs(start - hint) < kReach;
       hint += step) {
    const long area =
        Kernel(SYS_mmap, hint, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (area < 0) break;
    if (std::abs(area - start) < kReach) return reinterpret_cast<char*>(area);
    Kernel(SYS_munmap, area, bytes);
  }
  return nullptr;
}

const Area* AreaAround(long address) {
  for (const Area* area = areas; area != nullptr; area = area->next) {
    if (static_cast<size_t>(address - Word(area)) < area->bytes) return area;
  }
  return nullptr;
}

}  // namespace

bool IsDiverted(const char* window) {
  return *window == '\xe9' &&
         AreaAround(Word(window) + Word(kJumpBytes) + ReadDistance(window + 1)) != nullptr;
}

const char* Divert(const MappedCode& code, std::span<const Site* const> sites) {
  if (sites.empty()) return nullptr;
  const size_t needed = sizeof(Area) + sites.size() * kLongestStub + sizeof(StubHeader);
  const size_t bytes = (needed + kCodePageBytes - 1) & -kCodePageBytes;
  const Scratch<CodeEdit> edits(sites.size());
  constexpr const char* kForbidden = "the system forbids changing its code";
  while (true) {
    char* const area = edits.ok() ? MapNear(code.bytes, bytes) : nullptr;
    if (area == nullptr) return "there is no free memory near its code";
    StubWriter stubs({area, bytes});
    for (size_t i = 0; i < sites.size(); i++) {
      char* const window = code.WindowOf(*sites[i]);
      edits[i] = sites[i]->form == Site::kCancellable ? stubs.AddCancellable(window)
                                                      : stubs.AddWindow(*sites[i], window);
    }
    const bool sealed = SealCode({area, bytes});
    // A sealed area cannot be linked anew, so it is made again if another thread has added one.
    const Area* next = stubs.area().next;
    if (sealed && areas.compare_exchange_strong(next, &stubs.area())) break;
    Kernel(SYS_munmap, area, bytes);
    if (!sealed) return kForbidden;
  }
  return EditCode({edits.get(), sites.size()}) ? nullptr : kForbidden;
}

long OriginOf(long address) {
  const Area* const area = AreaAround(address);
  if (area == nullptr) return address;
  for (long at = Word(area + 1);;) {
    const StubHeader* header = Argument{at};
    at += header->bytes;
    if (header->bytes == 0) return address;
    if (address < at) return Word(area) + header->origin;
  }
}

}  // namespace mssdfs::preload
