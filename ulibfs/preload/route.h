// Decides whether a path means the host or the volume.
#ifndef ULIBFS_PRELOAD_ROUTE_H_
#define ULIBFS_PRELOAD_ROUTE_H_

#include <fcntl.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {

enum class Follow { kNo, kYes };
inline Follow FollowUnless(bool no) { return no ? Follow::kNo : Follow::kYes; }
inline Follow FollowFor(int at_flags) {
  return FollowUnless((at_flags & AT_SYMLINK_NOFOLLOW) != 0);
}

// It starts as a guess from the path's text, which costs next to nothing. Links can lead into the
// volume and out of it, so when a call fails in a way that one could explain, Trace finds the
// truth.
class Route {
 public:
  Route(int dirfd, const char* path, Follow follow);
  Route(const Route&) = delete;

  // Returns whether the route has changed.
  bool Trace();
  bool Explains(long failure) const {
    if (on_volume_) return failure == -EREMOTE;
    return IsNotFound(failure) && failure != mssdfs_final_failure;
  }
  // For a call that would not fail if the guess were wrong, but use the directory that the volume
  // hides.
  void TraceIfHidden();

  // Returns in_volume(*this) or in_host(*this).
  template <typename InVolume, typename InHost>
  long Take(const InVolume& in_volume, const InHost& in_host) {
    while (true) {
      if (failure_ != 0) return failure_;
      const long result = on_volume_ ? in_volume(*this) : in_host(*this);
      if (result >= 0 || !Explains(result) || !Trace()) return result;
    }
  }
  // The same, where the host gets `call`, which has the path at `index`.
  template <typename InVolume>
  long Take(const Call& call, size_t index, const InVolume& in_volume) {
    return Take(in_volume, [&](const Route& route) {
      if (Word(route.path()) == call.words[index]) {
        if (call.answer == MSSDFS_NOT_ASKED) return kToKernelWatched;
        if (call.answer < 0) return call.answer;
      }
      Call routed = call;
      routed.words[index] = Word(route.path());
      return routed.AwaitKernel();
    });
  }

  long failure() const { return failure_; }
  Follow follow() const { return follow_; }
  bool on_volume() const { return on_volume_; }
  // On the volume, the library's descriptor. A path that was rewritten for the host is absolute.
  int base() const { return base_; }
  const char* path() const { return path_; }
  // The path was a link such as /dev/stdout, and means base() itself.
  bool itself() const { return itself_; }
  int at_flags() const { return itself_ ? AT_EMPTY_PATH : 0; }

  // The path ends in a link of /proc that was not followed, and stands for this descriptor.
  static constexpr int kNoLink = -1;
  static constexpr int kProgramLink = -2;
  int proc_link() const { return proc_link_; }

 private:
  void EnterAtRoot(const char* rest);
  void EnterAt(int fd, const char* rest);
  bool LeaveVolume();
  bool WalkHost();
  bool HasNoLinks() const;

  int base_;
  const char* path_;
  const Follow follow_;
  bool on_volume_ = false;
  bool itself_ = false;
  bool traced_ = false;
  int proc_link_ = kNoLink;
  int links_ = 0;
  long failure_ = 0;
  PathText rewritten_;
};

// A link of the host has led to the mount, and so others are likely to. Tracing them is far quicker
// than letting the kernel follow them.
inline constinit std::atomic<bool> links_lead_to_mount{false};

// The path of an open file of the volume, as programs see it.
long PathOfFile(int file, PathText& path);
// A new descriptor of the library's for what a route on the volume means.
long OpenFile(const Route& route, int flags, mode_t mode = 0);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_ROUTE_H_
