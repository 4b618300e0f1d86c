#include "ulibfs/preload/process/handover.h"

#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

// Whatever would change what this process inherited mounts the volume first. So until then the
// ticket holds just what the slots say, and can be handed on as it is.
ExecTicket inherited{-1, 0};

// The kernel's name for it may be old, so the two must be the same directory.
long OpenKernelsDirectory() {
  PathText path;
  OR_FAIL(Kernel(SYS_getcwd, path.data(), path.capacity()));
  std::string_view rest = path.c_str();
  if (!TakePrefix(rest, settings.prefix)) return -ENOENT;
  const int file = static_cast<int>(
      OR_FAIL(Volume(library.openat, AT_FDCWD, rest.empty() ? "/" : rest.data(), O_PATH, 0)));
  struct stat ours = {};
  struct statx theirs = {};
  if (Volume(library.fstat, file, &ours) == 0 &&
      Kernel(SYS_statx, AT_FDCWD, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &theirs) ==
          0 &&
      ours.st_ino == theirs.stx_ino) {
    return file;
  }
  Volume(library.close, file);
  return -ESTALE;
}

void Describe(const ExecTicket& ticket, VariableText& text) {
  Kernel(SYS_fcntl, ticket.anchor, F_SETFD, 0);
  text.Append(" ", ticket.anchor, " ", ticket.client);
}

// A service copies a process's open files a moment before it forks. What another thread opens in
// between has a slot in the child, but was never the child's.
void DropStrayDescriptors() {
  ForEachVolumeSlot([](int fd, Slot slot) {
    if (fd == AT_FDCWD || Volume(library.fcntl, slot.number(), F_GETFL, 0L) != -EBADF) return;
    ExchangeSlot(fd, {});
    Kernel(SYS_close, fd);
  });
}

}  // namespace

Handover::~Handover() {
  if (ticket_.anchor >= 0) Ask("exec", request::EndHandover{ticket_});
}

long Handover::Prepare(VariableText& text, Heir heir) {
  text.Append(Kernel(SYS_getpid));
  if (library.mounted) {
    if (const long result = HandOver(text, heir); result != -EBADF) return result;
    DropStrayDescriptors();
    return HandOver(text, heir);
  }
  if (!HasUnclaimedInheritance()) return 0;
  Describe(inherited, text);
  ForEachVolumeSlot([&](int fd, Slot slot) {
    if (heir == Heir::kReached && slot.number() != Slot::kByPath)
      text.Append(" ", fd, " ", slot.number());
  });
  return 0;
}

long Handover::HandOver(VariableText& text, Heir heir) {
  const int end = SlotsEnd();
  const size_t most = end + 1;
  const Scratch<int> lists(3 * most);
  if (!lists.ok()) return -ENOMEM;
  int* const numbers = &lists[0];
  int* const kept = &lists[most];
  int* const closing = &lists[2 * most];
  size_t kept_count = 0;
  size_t closing_count = 0;
  const auto sort = [&](int fd, Slot slot) {
    if (fd != AT_FDCWD && Kernel(SYS_fcntl, fd, F_GETFD) != 0) {
      closing[closing_count++] = slot.number();
    } else {
      numbers[kept_count] = slot.on_volume() && heir == Heir::kReached ? fd : -1;
      kept[kept_count++] = slot.number();
    }
  };
  for (int fd = 0; fd < end; fd++) {
    if (const Slot slot = SlotOf(fd); slot.kind >= Slot::kKept) sort(fd, slot);
  }
  if (const Slot slot = DirectorySlotOf(AT_FDCWD); slot.on_volume()) sort(AT_FDCWD, slot);
  if (kept_count == 0) return 0;
  OR_FAIL(Ask("exec", request::HandOver{{kept, kept_count}, {closing, closing_count}, &ticket_}));
  Describe(ticket_, text);
  for (size_t i = 0; i < kept_count; i++) {
    if (numbers[i] != -1) text.Append(" ", numbers[i], " ", kept[i]);
  }
  return 0;
}

bool AcceptHandover(std::string_view text) {
  const auto next = [&text] {
    Skip(text, " ");
    return static_cast<int>(TakeNumber(text));
  };
  if (next() != Kernel(SYS_getpid)) return false;
  const int anchor = next();
  if (Kernel(SYS_fcntl, anchor, F_GETFD) < 0) return true;
  inherited = {anchor, static_cast<uint32_t>(next())};
  MarkOwn(anchor);
  for (int fd = next(); fd != -1; fd = next()) {
    const int open_file = next();
    // A program with no preload may have come in between, and changed its descriptors.
    const bool real = settings.has_mount() && IsOnMount(fd);
    if (real || fd == AT_FDCWD || IsPlaceholder(fd))
      ExchangeSlot(fd, Slot::Of(Slot::kInherited, open_file,
                                Slot::kDuplicated | (real ? Slot::kReal : Slot::kNoFlags)));
  }
  return true;
}

bool HasUnclaimedInheritance() { return inherited.anchor >= 0; }

void ForgetInheritance() { inherited.anchor = -1; }

void ClaimInheritance() {
  ForEachVolumeSlot([](int fd, Slot slot) {
    const bool by_path = slot.number() == Slot::kByPath;
    const long file = by_path ? OpenKernelsDirectory()
                              : Ask("inherit", request::Inherit{inherited, slot.number()});
    if (file < 0 && !by_path) Complain("an open file is lost: ", library.last_error());
    ExchangeSlot(fd, file < 0 ? Slot{}
                              : Slot::Of(Slot::kFile, file,
                                         fd == AT_FDCWD ? slot.flags & Slot::kReal : slot.flags));
  });
  if (!HasUnclaimedInheritance()) return;
  Ask("inherit", request::EndHandover{inherited});
  inherited.anchor = -1;
}

}  // namespace mssdfs::preload
