// A FIFO or socket on the volume is only a name. Without a FUSE mount its data goes through a proxy
// on the host, in a directory that is private to the user. With one it goes through the kernel's
// node in the mount of the first command that used it, its home, which a link in that directory
// names.
#ifndef ULIBFS_PRELOAD_CALLS_SPECIAL_FILES_H_
#define ULIBFS_PRELOAD_CALLS_SPECIAL_FILES_H_

#include <sys/stat.h>

#include "ulibfs/preload/route.h"

namespace mssdfs::preload {

// For a route on the volume. Returns the node's type, such as S_IFIFO, once the caller is known to
// have `access`. The proxy may not exist yet.
long FindProxy(const Route& route, int access, ShortText& proxy);

// A descriptor of the preload's own, with O_PATH, for the node in its home.
long OpenAtHome(const Route& route);
// For a socket that has just been bound through this command's mount.
void MakeThisHome(const Route& route);

// Opens what the library refused as a special file.
long OpenSpecialFile(const Route& route, int flags);

// Removes the proxy of what is about to be unlinked, if it has one.
class ProxyRemover {
 public:
  explicit ProxyRemover(const Route& route);
  void Remove() const;

 private:
  ShortText proxy_;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALLS_SPECIAL_FILES_H_
