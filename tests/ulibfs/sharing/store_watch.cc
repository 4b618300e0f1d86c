#include "tests/ulibfs/sharing/store_watch.h"

#include <dlfcn.h>
#include <fmt/core.h>
#include <link.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <span>
#include <sstream>
#include <utility>

// NOLINTBEGIN(performance-no-int-to-ptr)
namespace mssdfs {
namespace {

constexpr uintptr_t kPageSize = 4096;
constexpr uintptr_t kLineSize = 64;
constexpr int kNobody = -1;
constexpr greg_t kTrapFlag = 0x100;

struct WatchedLine {
  uintptr_t instruction;
  uint64_t first_hash;  // of its bytes before the first store to its page
  uint32_t transfers;
  int writer;
};

struct WatchedPage {
  uint64_t HashOf(size_t line) const {
    const auto* words = reinterpret_cast<const volatile uint64_t*>(address + line * kLineSize);
    uint64_t hash = 0;
    for (size_t i = 0; i < kLineSize / sizeof(uint64_t); i++)
      hash = std::rotl(hash ^ words[i], 29) * 0x9e3779b97f4a7c15;
    return hash;
  }
  void Start(uintptr_t page, int thread) {
    address = page;
    first_writer = thread;
    for (size_t i = 0; i < lines.size(); i++) lines[i] = {0, HashOf(i), 0, kNobody};
  }
  void Share() {
    shared = true;
    for (size_t i = 0; i < lines.size(); i++) {
      if (HashOf(i) != lines[i].first_hash) lines[i].writer = first_writer;
    }
  }

  uintptr_t address;
  int first_writer;
  bool shared;
  std::array<WatchedLine, kPageSize / kLineSize> lines;
};

// Pages that are writable for now.
struct OpenPages {
  void Open(uintptr_t page) {
    if (count == pages.size() ||
        mprotect(reinterpret_cast<void*>(page), kPageSize, PROT_READ | PROT_WRITE) != 0) {
      abort();
    }
    pages[count++] = page;
  }
  void CloseAll() {
    while (count != 0) mprotect(reinterpret_cast<void*>(pages[--count]), kPageSize, PROT_READ);
  }

  size_t count;
  std::array<uintptr_t, 4096> pages;
};

// All that the signal handlers write. It is never protected.
struct alignas(kPageSize) WatchState {
  WatchedPage& PageAt(uintptr_t address) {
    for (uint64_t hash = address * 0x9e3779b97f4a7c15 >> 40;; hash++) {
      uint32_t& entry = index[hash % index.size()];
      if (entry == 0) {
        if (used == pages.size()) abort();
        pages[used].Start(address, turn);
        entry = ++used;
      }
      if (pages[entry - 1].address == address) return pages[entry - 1];
    }
  }
  void NoteStore(WatchedPage& page, uintptr_t address, uintptr_t instruction) {
    WatchedLine& line = page.lines[address % kPageSize / kLineSize];
    if (std::exchange(line.writer, turn) != 1 - turn || !counting) return;
    line.transfers++;
    line.instruction = instruction;
  }

  std::atomic<int> turn;
  bool counting;
  OpenPages for_the_turn;
  OpenPages for_one_store;
  uint32_t used;
  std::array<uint32_t, 1 << 17> index;
  std::array<WatchedPage, 1 << 16> pages;
};

WatchState watch;

// `rep movs` and `rep stos` would trap after each byte, so this does their part in an open page.
bool RunStringStore(WatchedPage& page, greg_t* registers) {
  const auto* code = reinterpret_cast<const uint8_t*>(registers[REG_RIP]);
  if (*code++ != 0xf3) return false;
  const uint64_t width = *code == 0x48 ? 8 : 1;
  const int opcode = width == 8 ? code[1] - 1 : code[0];
  const bool copies = opcode == 0xa4;
  const uintptr_t to = registers[REG_RDI];
  if ((!copies && opcode != 0xaa) || to - page.address > kPageSize - width) return false;
  const uint64_t count =
      std::min<uint64_t>(registers[REG_RCX], (page.address + kPageSize - to) / width);
  for (uint64_t i = 0; i < count * width; i++) {
    watch.NoteStore(page, to + i, registers[REG_RIP]);
    reinterpret_cast<volatile uint8_t*>(to)[i] =
        copies ? reinterpret_cast<const uint8_t*>(registers[REG_RSI])[i]
               : registers[REG_RAX] >> i % width * 8;
  }
  registers[REG_RCX] -= static_cast<greg_t>(count);
  registers[REG_RDI] += static_cast<greg_t>(count * width);
  if (copies) registers[REG_RSI] += static_cast<greg_t>(count * width);
  return true;
}

void OnFault(int /*signal*/, siginfo_t* info, void* context) {
  greg_t* const registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
  const auto address = reinterpret_cast<uintptr_t>(info->si_addr);
  WatchedPage& page = watch.PageAt(address - address % kPageSize);
  if (!page.shared && page.first_writer == watch.turn) {
    watch.NoteStore(page, address, registers[REG_RIP]);
    return watch.for_the_turn.Open(page.address);
  }
  if (!page.shared) page.Share();
  watch.for_one_store.Open(page.address);
  if (RunStringStore(page, registers)) return watch.for_one_store.CloseAll();
  watch.NoteStore(page, address, registers[REG_RIP]);
  registers[REG_EFL] |= kTrapFlag;
}

void OnTrap(int /*signal*/, siginfo_t* /*info*/, void* context) {
  static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_EFL] &= ~kTrapFlag;
  watch.for_one_store.CloseAll();
}

void Handle(int signal, void (*handler)(int, siginfo_t*, void*)) {
  struct sigaction action = {};
  action.sa_sigaction = handler;
  action.sa_flags = SA_SIGINFO;
  sigaction(signal, &action, nullptr);
}

// A program's or a library's own addresses count from here.
uintptr_t LoadBias(uintptr_t address, std::string& file) {
  Dl_info info{};
  link_map* map = nullptr;
  if (dladdr1(reinterpret_cast<void*>(address), &info, reinterpret_cast<void**>(&map),
              RTLD_DL_LINKMAP) == 0) {
    return 0;
  }
  file = *map->l_name != '\0' ? map->l_name : std::filesystem::read_symlink("/proc/self/exe");
  return map->l_addr;
}

}  // namespace

StoreWatch::StoreWatch(pthread_t thread_1) {
  FindRegions(thread_1);
  // The dynamic linker must not resolve a handler's first call while its tables are protected.
  mprotect(&watch, kPageSize, PROT_READ | PROT_WRITE);
  syscall(SYS_futex, &watch.turn, FUTEX_WAKE_PRIVATE, 1);
  Handle(SIGSEGV, OnFault);
  Handle(SIGTRAP, OnTrap);
  Protect(PROT_READ);
}

StoreWatch::~StoreWatch() {
  Protect(PROT_READ | PROT_WRITE);
  signal(SIGSEGV, SIG_DFL);
  signal(SIGTRAP, SIG_DFL);
  std::ranges::fill(watch.index, 0);
  std::fill_n(watch.pages.begin(), std::exchange(watch.used, 0), WatchedPage{});
  watch.for_the_turn.count = 0;
  watch.counting = false;
}

void StoreWatch::FindRegions(pthread_t thread_1) {
  pthread_attr_t attributes;
  void* stack = nullptr;
  size_t stack_bytes = 0;
  pthread_getattr_np(thread_1, &attributes);
  pthread_attr_getstack(&attributes, &stack, &stack_bytes);
  pthread_attr_destroy(&attributes);
  // The kernel writes to a thread's control block whenever it preempts the thread. Its own
  // variables, such as errno, lie just below. Thread 1 has both in its stack.
  const uintptr_t own = reinterpret_cast<uintptr_t>(&errno) / kPageSize * kPageSize;
  std::array<std::pair<uintptr_t, uintptr_t>, 3> spared{
      {{reinterpret_cast<uintptr_t>(stack), stack_bytes},
       {own, pthread_self() / kPageSize * kPageSize + 2 * kPageSize - own},
       {reinterpret_cast<uintptr_t>(&watch), sizeof(watch)}}};
  std::ranges::sort(spared);

  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    Region rest{};
    uintptr_t offset = 0;
    char dash = 0;
    std::string access;
    std::string unused;
    std::istringstream(line) >> std::hex >> rest.begin >> dash >> rest.end >> access >> offset >>
        unused >> unused >> rest.name;
    if (!access.starts_with("rw-") || rest.name == "[stack]" || rest.name.ends_with("[io_uring]"))
      continue;
    rest.origin = rest.begin - offset;
    rest.name = rest.name.starts_with("/SYSV") ? "segment"
                : access.ends_with("p")        ? "heap"
                : rest.name == "/dev/zero"     ? "anonymous"
                                               : "zone";
    for (const auto& [begin, bytes] : spared) {
      if (begin >= rest.end || begin + bytes <= rest.begin) continue;
      if (begin > rest.begin) regions_.push_back({rest.begin, begin, rest.origin, rest.name});
      rest.begin = begin + bytes;
    }
    if (rest.begin < rest.end) regions_.push_back(rest);
  }
}

void StoreWatch::Protect(int protection) const {
  for (const Region& region : regions_)
    mprotect(reinterpret_cast<void*>(region.begin), region.end - region.begin, protection);
}

void StoreWatch::AwaitTurn(int thread) {
  const int other = 1 - thread;
  while (watch.turn == other) syscall(SYS_futex, &watch.turn, FUTEX_WAIT_PRIVATE, other, nullptr);
}

void StoreWatch::EndTurn() {
  watch.for_the_turn.CloseAll();
  watch.turn = 1 - watch.turn;
  syscall(SYS_futex, &watch.turn, FUTEX_WAKE_PRIVATE, 1);
}

void StoreWatch::StartCounting() { watch.counting = true; }

std::vector<SharedLine> StoreWatch::Finish() {
  Protect(PROT_READ | PROT_WRITE);
  std::vector<SharedLine> found;
  for (const WatchedPage& page : std::span(watch.pages).first(watch.used)) {
    for (uintptr_t i = 0; i < page.lines.size(); i++) {
      const WatchedLine& line = page.lines[i];
      if (line.transfers != 0)
        found.push_back({PlaceOf(page.address + i * kLineSize), line.transfers, line.instruction});
    }
  }
  std::ranges::stable_sort(found, std::greater(), &SharedLine::transfers);
  return found;
}

std::string StoreWatch::PlaceOf(uintptr_t address) const {
  std::string file;
  const uintptr_t bias = LoadBias(address, file);
  if (!file.empty())
    return fmt::format("globals of {}+{:#x}", file.substr(file.rfind('/') + 1), address - bias);
  for (const Region& region : regions_) {
    if (address >= region.begin && address < region.end)
      return fmt::format("{}+{:#x}", region.name, address - region.origin);
  }
  return fmt::format("{:#x}", address);
}

std::string DescribeInstruction(uintptr_t instruction) {
  std::string file;
  const uintptr_t offset = instruction - LoadBias(instruction, file);
  std::string text = fmt::format("{}+{:#x}", file.substr(file.rfind('/') + 1), offset);
  FILE* const lines =
      popen(fmt::format("addr2line -Cfisp -e '{}' {:#x}", file, offset).c_str(), "r");
  if (lines == nullptr) return text;
  std::array<char, 4096> buffer;
  while (fgets(buffer.data(), buffer.size(), lines) != nullptr) {
    const std::string_view line = buffer.data();
    const size_t at = line.rfind(" at ");
    if (at != std::string_view::npos)
      text += fmt::format(" < {}", line.substr(at + 4, line.find_first_of(" \n", at + 4) - at - 4));
  }
  pclose(lines);
  return text;
}

}  // namespace mssdfs
// NOLINTEND(performance-no-int-to-ptr)
