// These use O_DIRECT where they can. They take no lock, and change the flags of the open file.
#ifndef ULIBFS_DEVICE_BLOCK_DIRECT_IO_H_
#define ULIBFS_DEVICE_BLOCK_DIRECT_IO_H_

#include <sys/types.h>

#include "ulibfs/base/function_ref.h"

namespace mssdfs {

// Makes transfers of whole pages bypass the page cache, if the file allows it.
void StartDirectIo(int fd);
bool UsesDirectIo(int fd);

// Runs a read or write of `fd`. Some file systems take the flag and then refuse the transfer, which
// is repeated through the page cache, as all later ones are.
ssize_t TransferOrFallBack(int fd, FunctionRef<ssize_t()> transfer);

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_DIRECT_IO_H_
