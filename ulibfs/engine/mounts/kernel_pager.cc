#include "ulibfs/engine/mounts/kernel_pager.h"

#include <sys/mman.h>

namespace mssdfs {
namespace {

// A shadow may be this large under `run`: in what it copies at once or may have to search for
// stores, and in what it can grow to.
constexpr uint64_t kLargestCopy = 16 * kMiB;
constexpr uint64_t kLargestShadow = kGiB;
// Starting a pager takes as long as copying this much.
constexpr uint64_t kCopyWorthAProcess = 64 * kMiB;

Status StatusOfCall(int result) { return result == 0 ? Status() : Error{errno}; }

// The part of a mapping that cannot be direct, and how much data it has.
struct ShadowSize {
  uint64_t bytes;
  uint64_t stored;
};

Result<ShadowSize> EstimateShadow(const File& file, const FileMapping& entry) {
  const InodeHot hot = file.hot();
  const Interval in_file = entry.pages().Within({0, AlignUp(hot.size(), kPageBytes)});
  const bool copied = !entry.shared && (entry.protection & (PROT_WRITE | PROT_EXEC)) != 0;
  const bool direct = !copied && file.memory().CanShow() &&
                      in_file.size() <= file.memory().bytes() / 2 &&
                      (in_file.empty() || !TRY(file.extents().TouchesFlash(in_file)));
  if (direct) return ShadowSize{entry.pages().size() - in_file.size(), 0};
  const uint64_t stored = (uint64_t{hot.memory_pages} + hot.flash_pages) * kPageBytes;
  return ShadowSize{entry.pages().size(), std::min(in_file.size(), stored)};
}

}  // namespace

Result<std::optional<mount_link::Address>> KernelPager::ChooseMount(const FileMapping& entry) {
  using Choice = std::optional<mount_link::Address>;
  Mounts& mounts = parts_.mounts;
  if (entry.shared && parts_.regions.Has(entry.inode, kWholeFile)) return Choice();
  if (!mounts.ClaimsOn(entry.inode).empty()) mounts.CatchUp();
  if (const auto claims = mounts.ClaimsOn(entry.inode); !claims.empty())
    return Choice(mounts.StateOf(claims.front().mount()).address);
  // So that debuggers and profilers find a library's file.
  bool wanted = own_mount_ != 0 && (entry.protection & PROT_EXEC) != 0;
  if (!wanted && entry.pages().size() > kLargestCopy) {
    const ShadowSize shadow = TRY(parts_.files.WithFile(
        entry.inode, [&](const File& file) { return EstimateShadow(file, entry); }));
    if (own_mount_ == 0) return shadow.stored > kCopyWorthAProcess ? process_.Start() : Choice();
    wanted = shadow.stored > kLargestCopy ||
             (entry.shared && shadow.bytes > (entry.writable() ? kLargestCopy : kLargestShadow));
  }
  return wanted ? mounts.Find(own_mount_) : Choice();
}

Result<UniqueFd> KernelPager::Open(const mount_link::Address& mount, int fd) {
  const UniqueFd root = TRY(mount_link::OpenRoot(mount));
  UniqueFd file = TRY(mount_link::OpenThrough(root.get(), parts_.volume, fd));
  TRY(StatusOfCall(ioctl(file.get(), mount_link::kClaimToRead)));
  return file;
}

Status KernelPager::OpenForSharing(const FileMapping& entry, int fd) {
  const auto known = files_.find(entry.inode);
  if (known != files_.end() && (known->second.may_write || !entry.may_write)) return {};
  const std::optional<mount_link::Address> mount = TRY(ChooseMount(entry));
  if (!mount) return Error{ENODEV};
  files_[entry.inode] = {TRY(Open(*mount, fd)), entry.may_write};
  return {};
}

Status KernelPager::ClaimIfWritable(const FileMapping& entry) {
  CachedFile& file = files_[entry.inode];
  if (!entry.writable() || file.claimed_to_write) return {};
  if (ioctl(file.fd.get(), mount_link::kClaimToWrite) != 0)
    return errno == EBUSY ? kCachedElsewhere : Error{errno};
  file.claimed_to_write = true;
  return {};
}

Status KernelPager::Hold(FileMapping& entry, int fd, uint64_t shown) {
  if (fd != kMapped && !entry.shared && TRY(ChooseMount(entry))) return Error{ENOMEM};
  // Without the mount, the regions say whether they can serve.
  if (fd != kMapped && entry.shared) entry.paged = OpenForSharing(entry, fd).ok();
  if (entry.paged) return ClaimIfWritable(entry);
  const Status held = parts_.others.Hold(entry, fd, shown);
  if (held.code() != kCachedElsewhere.code) return held;
  if (!entry.shared) return Error{ENOMEM};
  // The claim may have only just begun or ended.
  parts_.mounts.CatchUp();
  entry.paged = fd != kMapped && OpenForSharing(entry, fd).ok();
  return entry.paged ? ClaimIfWritable(entry) : parts_.others.Hold(entry, fd, shown);
}

Status KernelPager::Show(const FileMapping& entry) {
  if (!entry.paged) return parts_.others.Show(entry);
  const void* const start =
      mmap(entry.start(), entry.addresses.size(), entry.protection, MAP_SHARED | MAP_FIXED,
           files_[entry.inode].fd.get(), static_cast<off_t>(entry.offset));
  return start != MAP_FAILED ? Status() : Error{errno};
}

Status KernelPager::AllowStores(FileMapping& entry) { return Hold(entry, kMapped, 0); }

Result<PrivateCopy> KernelPager::Copy(const FileMapping& entry, int fd,
                                      const MappingTable& mapped) {
  if (const auto mount = fd != kMapped ? TRY(ChooseMount(entry)) : std::nullopt) {
    Result<UniqueFd> file = Open(*mount, fd);
    if (file.ok()) return PrivateCopy::OfFile(file.Take(), entry.pages());
  }
  TRY(parts_.mounts.SaveStores(entry.inode, entry.pages()));
  return parts_.others.Copy(entry, fd, mapped);
}

Status KernelPager::Sync(const FileMapping& entry, int flags) {
  if (!entry.paged) return parts_.others.Sync(entry, flags);
  return StatusOfCall(msync(entry.start(), entry.addresses.size(), flags));
}

Status KernelPager::SyncEnding(const FileMapping& entry) {
  return entry.paged ? Sync(entry, MS_SYNC) : parts_.others.SyncEnding(entry);
}

Status KernelPager::SyncStores(InodeNumber inode) {
  if (!parts_.mounts.HasClaim(inode, CacheClaim::Level::kWrite)) return {};
  return parts_.volume.mappings().WithTable([&](const MappingTable& /*table*/) {
    // A descriptor spares the cache, which a command would empty.
    const auto known = files_.find(inode);
    if (known != files_.end()) return StatusOfCall(fdatasync(known->second.fd.get()));
    return parts_.mounts.SaveStores(inode, kWholeFile);
  });
}

Status KernelPager::PunchHole(const FileMapping& entry) {
  if (!entry.paged) return parts_.others.PunchHole(entry);
  return StatusOfCall(madvise(entry.start(), entry.addresses.size(), MADV_REMOVE));
}

Status KernelPager::Release(std::span<const FileMapping> ended, const MappingTable& left) {
  if (files_.empty()) return parts_.others.Release(ended, left);
  std::vector<FileMapping> in_regions;
  for (const FileMapping& entry : ended) {
    const auto same_file = [&](const FileMapping& other) {
      return other.paged && other.inode == entry.inode;
    };
    if (!entry.paged) in_regions.push_back(entry);
    if (std::ranges::none_of(left.all(), same_file)) files_.erase(entry.inode);
  }
  return parts_.others.Release(in_regions, left);
}

}  // namespace mssdfs
