#include "tools/mount/requests/mode_refresher.h"

#include <climits>

#include "ulibfs/volume/mount_link.h"

namespace mssdfs::fuse {

void ModeRefresher::Start(std::function<UniqueFd()> open_root) {
  const std::lock_guard lock(mutex_);
  open_root_ = std::move(open_root);
}

void ModeRefresher::Stop() {
  std::list<std::future<void>> running;
  const std::lock_guard lock(mutex_);
  open_root_ = nullptr;
  running.swap(lookups_);
}

// A file's path may take a search to find, and a directory cannot be reached by an offer.
Result<std::string> ModeRefresher::PathFromRoot(int fd, mode_t mode) {
  if (!S_ISDIR(mode)) {
    Token token{};
    TRY(volume_.Call(request::Offer{fd, &token}));
    return mount_link::NameOfOffer(token);
  }
  std::array<char, PATH_MAX> path{};
  TRY(volume_.Call(request::PathOf{fd, {path.data(), path.size()}}));
  return std::string(".") + path.data();
}

void ModeRefresher::ReplyOnceSeen(fuse_req_t request, fuse_ino_t id, mode_t mode) {
  const Result<int> opened = volume_.Call(request::OpenById{FileId{id}, O_PATH | O_NOFOLLOW});
  const Result<std::string> path = opened.ok() ? PathFromRoot(*opened, mode) : opened.error();
  const std::lock_guard lock(mutex_);
  if (!path.ok() || !open_root_) {
    if (opened.ok()) Ignore(volume_.Call(request::Close{*opened}));
    fuse_reply_err(request, 0);
    return;
  }
  const auto look = [open_root = open_root_, path = *path] {
    struct statx status = {};
    statx(open_root().get(), path.c_str(), AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC, STATX_MODE,
          &status);
  };
  const auto look_and_reply = [this, request, look, fd = *opened] {
    const std::future<void> looked = std::async(std::launch::async, look);
    // The lookup may need a directory's lock, whose holder is waiting for this request's caller.
    looked.wait_for(std::chrono::seconds(1));
    {
      const auto turn = callers_.TakeTurn();
      callers_.ActForServer();
      Ignore(volume_.Call(request::Close{fd}));
    }
    fuse_reply_err(request, 0);
  };
  std::erase_if(lookups_, [](const std::future<void>& lookup) {
    return lookup.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  });
  lookups_.push_back(std::async(std::launch::async, look_and_reply));
}

}  // namespace mssdfs::fuse
