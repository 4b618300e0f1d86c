#include "ulibfs/api/private.h"

#include "ulibfs/api/call.h"
#include "ulibfs/base/threads/background_thread.h"

using namespace mssdfs;

long ulibfs_private_call(ulibfs_volume* volume, const char* name, Opcode op, const void* request) {
  switch (op) {
#define REQUEST(row, ...) \
  case Opcode::k##row:    \
    return Call<long>(volume, {name}, *static_cast<const request::row*>(request));
#define LOCAL_REQUEST REQUEST
#include "ulibfs/volume/requests.def"
    default:
      Report({name}, Error{EINVAL, "only a service takes this request"});
      return -1;
  }
}

bool ulibfs_private_is_mapped(ulibfs_volume* volume, const void* address, size_t length) {
  return static_cast<Volume*>(volume)->mappings().Overlaps(address, length);
}

bool ulibfs_private_works_in_background() { return BackgroundThread::AnyHasWork(); }

int ulibfs_private_open_through(ulibfs_volume* volume, int root, int fd, mount_link::Name name) {
  return Guarded({"open"}, [&]() -> Result<int> {
    return TRY(mount_link::OpenThrough(root, *static_cast<Volume*>(volume), fd, name)).Release();
  });
}

int ulibfs_private_open_root(ulibfs_volume* /*volume*/, const mount_link::Address* address) {
  return Guarded({"open"},
                 [&]() -> Result<int> { return TRY(mount_link::OpenRoot(*address)).Release(); });
}
