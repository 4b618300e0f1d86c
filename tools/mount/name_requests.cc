// Finding, making and removing names.
#include <climits>
#include <span>

#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

// After a call that returned `result`.
void ReplyEntry(fuse_req_t request, Server& server, int result, int directory, const char* name) {
  fuse_entry_param entry = {};
  if (result < 0 || ulibfs_identify(server.volume, directory, name, &entry.ino, &entry.attr) != 0) {
    return ReplyStatus(request, -1);
  }
  if (fuse_reply_entry(request, &entry) == 0) server.nodes.Remember(entry.ino);
}

void Lookup(fuse_req_t request, fuse_ino_t parent, const char* name) {
  WithNode(request, parent,
           [&](Server& server, int directory) { ReplyEntry(request, server, 0, directory, name); });
}

void Forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups) {
  Enter(request).nodes.Forget(id, lookups);
  fuse_reply_none(request);
}

void ForgetMany(fuse_req_t request, size_t count, fuse_forget_data* list) {
  Nodes& nodes = Enter(request).nodes;
  for (const fuse_forget_data& node : std::span(list, count)) nodes.Forget(node.ino, node.nlookup);
  fuse_reply_none(request);
}

void MakeNode(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
  WithNode(request, parent, [&](Server& server, int directory) {
    const int made = ulibfs_mknodat(server.volume, directory, name, mode, device);
    ReplyEntry(request, server, made, directory, name);
  });
}

void MakeDirectory(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode) {
  WithNode(request, parent, [&](Server& server, int directory) {
    const int made = ulibfs_mkdirat(server.volume, directory, name, mode);
    ReplyEntry(request, server, made, directory, name);
  });
}

void MakeSymlink(fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
  WithNode(request, parent, [&](Server& server, int directory) {
    const int made = ulibfs_symlinkat(server.volume, target, directory, name);
    ReplyEntry(request, server, made, directory, name);
  });
}

void Link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char* name) {
  WithNode(request, id, [&](Server& /*server*/, int file) {
    WithNode(request, parent, [&](Server& server, int directory) {
      const int made = ulibfs_linkat(server.volume, file, "", directory, name, AT_EMPTY_PATH);
      ReplyEntry(request, server, made, file, "");
    });
  });
}

void ReadLink(fuse_req_t request, fuse_ino_t id) {
  WithNode(request, id, [&](Server& server, int link) {
    char* target = server.Buffer(PATH_MAX + 1);
    const ssize_t bytes = ulibfs_readlinkat(server.volume, link, "", target, PATH_MAX);
    if (bytes < 0) return ReplyStatus(request, -1);
    target[bytes] = '\0';
    fuse_reply_readlink(request, target);
  });
}

// Replies with the result of change(), which may take `name` from its file.
template <typename Change>
void TakeName(fuse_req_t request, Server& server, int directory, const char* name,
              const Change& change) {
  VolumeFd victim(server.volume,
                  ulibfs_openat(server.volume, directory, name, O_PATH | O_NOFOLLOW, 0));
  ReplyStatus(request, change());
  server.nodes.KeepIfNameless(std::move(victim));
}

template <int kFlags>
void Remove(fuse_req_t request, fuse_ino_t parent, const char* name) {
  WithNode(request, parent, [&](Server& server, int directory) {
    TakeName(request, server, directory, name,
             [&] { return ulibfs_unlinkat(server.volume, directory, name, kFlags); });
  });
}

void Rename(fuse_req_t request, fuse_ino_t from_parent, const char* from, fuse_ino_t to_parent,
            const char* to, unsigned flags) {
  WithNode(request, from_parent, [&](Server& /*server*/, int from_directory) {
    WithNode(request, to_parent, [&](Server& server, int to_directory) {
      TakeName(request, server, to_directory, to, [&] {
        return ulibfs_renameat2(server.volume, from_directory, from, to_directory, to, flags);
      });
    });
  });
}

}  // namespace

void AddNameRequests(fuse_lowlevel_ops& operations) {
  operations.lookup = Lookup;
  operations.forget = Forget;
  operations.forget_multi = ForgetMany;
  operations.mknod = MakeNode;
  operations.mkdir = MakeDirectory;
  operations.symlink = MakeSymlink;
  operations.link = Link;
  operations.readlink = ReadLink;
  operations.unlink = Remove<0>;
  operations.rmdir = Remove<AT_REMOVEDIR>;
  operations.rename = Rename;
}

}  // namespace mssdfs::fuse
