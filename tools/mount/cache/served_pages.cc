#include "tools/mount/cache/served_pages.h"

#include <vector>

#include "ulibfs/base/clock.h"

namespace mssdfs::fuse {
namespace {

// A write stamps its file with a clock that moves once a tick, and may do so before its bytes land.
constexpr int64_t kRecentNanoseconds = 50'000'000;

}  // namespace

void ServedPages::Start(fuse_session* session) {
  worker_ = std::thread([this, session] { Work(session); });
}

void ServedPages::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  if (worker_.joinable()) worker_.join();
}

void ServedPages::Open(OpenNode& file) {
  file.direct = direct();
  opens_[file.id]++;
  // Through the cache a fault looks like a read, and a refusal at write-back would come too late.
  const bool mappable = (file.flags & O_ACCMODE) == O_RDWR && !IsQuiet(file.flags);
  if (mappable && !Claim(file, CacheClaim::Level::kWrite).ok()) file.direct = true;
}

Status ServedPages::Claim(OpenNode& file, CacheClaim::Level level) {
  return direct() || level != CacheClaim::Level::kWrite ? Status() : mappings_.Admit(file.fd.get());
}

void ServedPages::Close(OpenNode& file) {
  mappings_.Release(file.fd.get());
  if (--opens_[file.id] != 0) return;
  // The next open drops the pages.
  opens_.erase(file.id);
  filled_.erase(file.id);
}

Status ServedPages::Fill(OpenNode& file, const fuse_file_info& notes) {
  if (direct() && (notes.flags & O_ACCMODE) == O_RDWR) TRY(mappings_.Admit(file.fd.get()));
  NotePages(file);
  return {};
}

void ServedPages::NotePages(const OpenNode& file) {
  const fuse_ino_t id = file.id;
  if (filled_.contains(id)) return;
  const int64_t long_ago = FileTimeNow() - kRecentNanoseconds;
  struct stat status = {};
  const bool known = volume_.Call(request::StatFile{file.fd.get(), &status}).ok();
  const int64_t changed = ToNanoseconds(status.st_ctim);
  filled_[id] = {changed, status.st_size, !known || changed > long_ago};
}

bool ServedPages::Changed(fuse_ino_t id, const struct stat& now) const {
  const auto found = filled_.find(id);
  if (found == filled_.end()) return false;
  const Version& then = found->second;
  return then.recent || then.changed != ToNanoseconds(now.st_ctim) || then.size != now.st_size;
}

Status ServedPages::Write(OpenNode& file, const Transfer& transfer) {
  const bool from_mapping = transfer.notes.writepage != 0;
  if (from_mapping) TRY(mappings_.Admit(file.fd.get()));
  const bool append = !from_mapping && (transfer.notes.flags & O_APPEND) != 0;
  if (!direct()) NotePages(file);
  const auto bytes =
      static_cast<off_t>(TRY(file.Write(volume_, transfer.data, transfer.offset, append)));
  const auto reply = [request = transfer.request, bytes] { fuse_reply_write(request, bytes); };
  if (from_mapping || !file.direct) {
    reply();
  } else {
    // The kernel dropped these pages before it sent the write, but a mapping may have read them
    // since.
    Submit({filled_.contains(file.id) ? file.id : 0, transfer.offset, append ? 0 : bytes, reply});
  }
  return {};
}

void ServedPages::BeforeRead(fuse_ino_t id, struct stat& now) {
  if (direct()) return;
  // Dropping them from here would make the kernel ignore the reply, and keep its old size.
  if (busy() || Changed(id, now)) now.st_mtim = ToTimespec(++marks_);
}

bool ServedPages::Tick() {
  std::vector<fuse_ino_t> ids;
  ids.reserve(filled_.size());
  for (const auto& [id, version] : filled_) ids.push_back(id);
  for (const fuse_ino_t id : ids) {
    struct stat now = {};
    if (!volume_.Call(request::Stat{NodeOf(id), &now}).ok()) continue;
    if (!Changed(id, now)) continue;
    filled_.erase(id);
    Submit({id, 0, 0, [] {}});
  }
  return !filled_.empty();
}

void ServedPages::Submit(Job job) {
  // An unfinished job may be dropping this very file's pages.
  if (job.id == 0 && !busy()) return job.reply();
  unfinished_++;
  {
    const std::lock_guard lock(mutex_);
    jobs_.push_back(std::move(job));
  }
  wake_.notify_one();
}

void ServedPages::Work(fuse_session* session) {
  std::unique_lock lock(mutex_);
  while (true) {
    wake_.wait(lock, [this] { return stopping_ || !jobs_.empty(); });
    if (jobs_.empty()) return;
    const Job job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    // This fails only if the kernel no longer has the file.
    if (job.id != 0) fuse_lowlevel_notify_inval_inode(session, job.id, job.offset, job.bytes);
    unfinished_--;
    job.reply();
    lock.lock();
  }
}

}  // namespace mssdfs::fuse
