#include "tools/mount/cache/claimed_pages.h"

#include <vector>

namespace mssdfs::fuse {
namespace {

using Level = CacheClaim::Level;

// The kernel's FMODE_EXEC, which it leaves among the flags of the open that exec makes.
constexpr int kForExec = 040;

Level LevelFor(int open_flags) {
  if ((open_flags & kForExec) != 0) return Level::kRun;
  return (open_flags & O_ACCMODE) == O_RDWR ? Level::kWrite : Level::kRead;
}

}  // namespace

void ClaimedPages::Start(fuse_session* session) {
  session_ = session;
  thread_ = std::jthread([this](const std::stop_token& stop) {
    parts_.callers.ActForServer();
    Mailbox<MountCommand>& commands = engine_.mounts().own().commands;
    while (!stop.stop_requested()) {
      auto* const slot = commands.Next(3600 * kNanosecondsPerSecond);
      if (slot == nullptr) continue;
      Obey(slot->message);
      commands.Finish(*slot);
    }
  });
}

void ClaimedPages::Stop() {
  if (!thread_.joinable()) return;
  thread_.request_stop();
  // A message, unlike a bare ring, cannot come just before the thread goes to sleep and be missed.
  engine_.mounts().PostToOwn({MountCommand::Kind::kRecall});
  thread_.join();
}

bool ClaimedPages::Tick() {
  // A client that died in the middle of a change has left a draft.
  const auto drafted = [](const auto& slot) { return slot.state != 0; };
  if (std::ranges::any_of(engine_.mounts().own().commands.slots(), drafted)) engine_.ReapBriefly();
  // The role costs every other client's reads and writes a little, and so would its coming and
  // going.
  const std::lock_guard lock(role_);
  if (claims_ == 0 && std::exchange(has_role_, false))
    engine_.mounts().SetRole(Mounts::kClaims, false);
  return has_role_;
}

Result<uint64_t> ClaimedPages::SizeOf(fuse_ino_t id) {
  struct stat status = {};
  TRY(engine_.Call(request::Stat{NodeOf(id), &status}));
  return static_cast<uint64_t>(status.st_size);
}

// This fails only if the kernel no longer has the file.
void ClaimedPages::Drop(fuse_ino_t id, Interval bytes) {
  if (bytes.empty()) return;
  fuse_lowlevel_notify_inval_inode(
      session_, id, static_cast<off_t>(bytes.begin),
      bytes.end == kMaxFileBytes ? 0 : static_cast<off_t>(bytes.size()));
}

// A fault or a splice past the size that the kernel knows would not ask. Storing the last byte
// raises that size, and a short read lowers it. The byte is then dropped, as it may be old already.
void ClaimedPages::TellSize(fuse_ino_t id, uint64_t size, char last_byte) {
  fuse_bufvec byte = {};
  byte.count = 1;
  byte.buf[0].mem = &last_byte;
  byte.buf[0].size = 1;
  fuse_lowlevel_notify_store(session_, id, static_cast<off_t>(size - 1), &byte, {});
  Drop(id, {size - 1, size});
}

uint64_t ClaimedPages::ExchangeKnownSize(fuse_ino_t id, uint64_t size) {
  parts_.nodes.With(id, [&](Nodes::Node& node) { std::swap(node.known_size, size); });
  return size;
}

void ClaimedPages::TellSizeAfter(fuse_ino_t id, Interval changed) {
  const Result<uint64_t> size = SizeOf(id);
  if (!size.ok() || (!changed.empty() && changed.end < *size)) return;
  // Otherwise the last byte may have a newer store in a mapping.
  if (ExchangeKnownSize(id, *size) >= *size) return;
  if (changed.empty() || changed.begin >= *size) Drop(id, {*size - 1, *size});
  const Result<int> fd = engine_.Call(request::OpenById{FileId{id}, O_RDONLY});
  if (!fd.ok()) return;
  const VolumeFd file(engine_, *fd);
  char last_byte = 0;
  const Result<uint64_t> read = engine_.Call(request::Read{*fd, {&last_byte, 1}, *size - 1});
  if (read.ok() && *read == 1) TellSize(id, *size, last_byte);
}

void ClaimedPages::Obey(const MountCommand& command) {
  using Kind = MountCommand::Kind;
  if (command.kind == Kind::kRecall)
    return thread_.get_stop_token().stop_requested() ? void() : parts_.names.Recall();
  if (command.kind == Kind::kCatchUp) return parts_.catch_up();
  if (command.inode == InodeNumber::kNone) {
    std::vector<fuse_ino_t> writable;
    parts_.nodes.ForEach([&](uint64_t id, Nodes::Node& node) {
      if (node.claims_to_write != 0 && node.has_pages) writable.push_back(id);
    });
    for (const fuse_ino_t id : writable) Drop(id, kWholeFile);
    return;
  }
  const Result<FileId> id = engine_.IdOfInode(command.inode);
  if (!id.ok()) return;
  Drop(static_cast<fuse_ino_t>(*id), command.bytes);
  if (command.kind != Kind::kSaveStores) TellSizeAfter(static_cast<fuse_ino_t>(*id), command.bytes);
}

Result<ClaimedPages::Past> ClaimedPages::Register(OpenNode& file, Level level) {
  const std::lock_guard own(file.mutex);
  const Level before = file.claim;
  if (before >= level) return Past::kKnown;
  if (before == Level::kNone) {
    const std::lock_guard lock(role_);
    claims_++;
    if (!std::exchange(has_role_, true)) engine_.mounts().SetRole(Mounts::kClaims, true);
  }
  if (const Status claimed = engine_.ClaimCache(file.fd.get(), level); !claimed.ok()) {
    const std::lock_guard lock(role_);
    if (before == Level::kNone) claims_--;
    return claimed.error();
  }
  file.claim = level;
  Past past = Past::kKnown;
  parts_.nodes.With(file.id, [&](Nodes::Node& node) {
    if (level == Level::kWrite) node.claims_to_write++;
    if (before != Level::kNone || node.claims++ != 0) return;
    node.known_size = 0;
    const uint64_t epoch = parts_.names.epoch();
    if (epoch == 0) past = Past::kOldSize;
    if (node.has_pages && (epoch == 0 || node.pages_epoch != epoch)) past = Past::kOldPages;
  });
  return past;
}

Status ClaimedPages::Claim(OpenNode& file, Level level) {
  // A direct file cannot be mapped, and so needs no claim.
  if (file.direct && !parts_.protocol.maps_direct_files())
    return file.claim_refused ? kCachedElsewhere : Status();
  if (level == Level::kWrite && (file.flags & O_ACCMODE) != O_RDWR) return Error{EACCES};
  const std::lock_guard lock(first_claims_[file.id % first_claims_.size()]);
  const Result<Past> past = Register(file, level);
  file.claim_refused = !past.ok() && file.claim == Level::kNone;
  if (TRY(past) == Past::kOldPages) Drop(file.id, kWholeFile);
  if (*past == Past::kKnown) return {};
  const uint64_t size = TRY(SizeOf(file.id));
  ExchangeKnownSize(file.id, size);
  // Nobody can be reading the file through the cache, so any byte will do.
  if (size != 0) TellSize(file.id, size, 0);
  return {};
}

void ClaimedPages::Open(OpenNode& file) {
  // Through the cache the kernel may split a write at a page's edge.
  const int access = file.flags & O_ACCMODE;
  file.direct = access == O_WRONLY || (access == O_RDWR && parts_.protocol.maps_direct_files());
  if (access == O_WRONLY) return;
  const bool refused = IsQuiet(file.flags) ? engine_.CannotClaimCache(file.fd.get(), Level::kRead)
                                           : !Claim(file, LevelFor(file.flags)).ok();
  if (refused) file.direct = file.claim_refused = true;
}

void ClaimedPages::Close(OpenNode& file) {
  if (file.claim == Level::kNone) return;
  parts_.nodes.With(file.id, [&](Nodes::Node& node) {
    if (file.claim == Level::kWrite) node.claims_to_write--;
    if (--node.claims == 0) node.pages_epoch = parts_.names.epoch();
  });
  const std::lock_guard lock(role_);
  claims_--;
}

Status ClaimedPages::Fill(OpenNode& file, const fuse_file_info& /*notes*/) {
  // A quiet file may have been passed on unseen. The page is locked, so old ones go a moment later.
  if (file.claim == Level::kNone && !file.claim_refused) {
    const Result<Past> past = Register(file, LevelFor(file.flags));
    if (past.ok() && *past == Past::kOldPages)
      engine_.mounts().PostToOwn(
          {MountCommand::Kind::kRefresh, NumberOf(FileId{file.id}), kWholeFile});
  }
  // What is left for a file that should not have been mapped is SIGBUS.
  const bool may_be_shared = !file.direct || parts_.protocol.maps_direct_files();
  if (file.claim_refused && may_be_shared) return kCachedElsewhere;
  parts_.nodes.With(file.id, [&](Nodes::Node& node) {
    node.has_pages = true;
    if (file.claim == Level::kNone) node.pages_epoch = 0;
  });
  return {};
}

// Another client may have truncated the file, or be writing to the same page.
Result<uint64_t> ClaimedPages::WriteBack(OpenNode& file, const Transfer& transfer) {
  const auto* const data = static_cast<const char*>(transfer.data.data);
  const auto write = [&](Interval part) -> Status {
    for (part = part.Within({0, TRY(SizeOf(file.id))}); !part.empty();) {
      const auto at = static_cast<off_t>(part.begin);
      part.begin +=
          TRY(file.Write(engine_, {data + (at - transfer.offset), part.size()}, at, false));
    }
    return {};
  };
  const std::lock_guard lock(write_back_);
  TRY(engine_.mounts().WriteBack(NumberOf(FileId{file.id}),
                                 Interval::Of(transfer.offset, transfer.data.size), write));
  return transfer.data.size;
}

// The kernel has put the bytes in its pages, and may have one of those locked.
Result<uint64_t> ClaimedPages::WriteThrough(OpenNode& file, const Transfer& transfer) {
  TRY(Fill(file, transfer.notes));
  const bool append = (transfer.notes.flags & O_APPEND) != 0;
  const uint64_t done = TRY(file.Write(engine_, transfer.data, transfer.offset, append));
  if (append && TRY(SizeOf(file.id)) != transfer.offset + done) {
    engine_.mounts().PostToOwn({MountCommand::Kind::kRefresh,
                                NumberOf(FileId{file.id}),
                                {static_cast<uint64_t>(transfer.offset), kMaxFileBytes}});
  }
  return done;
}

// To the kernel's pages, a write that bypasses them is like another client's.
Result<uint64_t> ClaimedPages::WritePast(OpenNode& file, const Transfer& transfer) {
  const bool append = (transfer.notes.flags & O_APPEND) != 0;
  const auto has_claimed_pages = [&] {
    bool has = false;
    parts_.nodes.With(file.id, [&](Nodes::Node& node) {
      has = node.has_pages && node.claims != 0;
      node.pages_epoch = 0;
    });
    return has;
  };
  const auto change = [&] {
    const Interval bytes =
        Interval::Of(transfer.offset, append ? kMaxFileBytes : transfer.data.size);
    return Mounts::Change(engine_.mounts(), NumberOf(FileId{file.id}), bytes,
                          Mounts::Change::Audience::kOwn);
  };
  if (has_claimed_pages()) {
    const Mounts::Change changing = change();
    return file.Write(engine_, transfer.data, transfer.offset, append);
  }
  const Result<uint64_t> done = file.Write(engine_, transfer.data, transfer.offset, append);
  if (has_claimed_pages()) change();
  return done;
}

Status ClaimedPages::Write(OpenNode& file, const Transfer& transfer) {
  const bool direct = file.direct || (transfer.notes.flags & O_DIRECT) != 0;
  fuse_reply_write(transfer.request, TRY(transfer.notes.writepage != 0 ? WriteBack(file, transfer)
                                         : direct                      ? WritePast(file, transfer)
                                                  : WriteThrough(file, transfer)));
  return {};
}

}  // namespace mssdfs::fuse
