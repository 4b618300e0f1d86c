#ifndef ULIBFS_NAMES_PATH_SEARCH_H_
#define ULIBFS_NAMES_PATH_SEARCH_H_

#include <string>

#include "ulibfs/names/credentials.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// Finds a path to an inode that the caller has open. Only a directory knows its parent, so any
// other file is searched for, from the directory `hint` first. The search shows no name in any
// other directory that the caller could not list. It takes no lock, and may fail with kStartOver.
Result<std::string> SearchForPath(const Storage& storage, const Credentials& caller,
                                  InodeNumber number, InodeNumber hint);

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_PATH_SEARCH_H_
