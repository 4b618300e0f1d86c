#ifndef ULIBFS_VOLUME_CALL_KINDS_H_
#define ULIBFS_VOLUME_CALL_KINDS_H_

#include "ulibfs/base/counters.h"
#include "ulibfs/volume/requests.h"

namespace mssdfs {

// The kind of call that a request counts as. It is kNone for the upkeep of mounts and descriptors.
constexpr Counter KindOfCall(Opcode op) {
  using enum Opcode;
  switch (op) {
    case kRead:
    case kReadVector:
    case kView:
    case kStartLongRead:
      return Counter::kRead;
    case kWrite:
    case kMerge:
      return Counter::kWrite;
    case kSync:
    case kSyncVolume:
      return Counter::kSync;
    case kOpen:
    case kReopen:
    case kOpenById:
    case kAccept:
      return Counter::kOpen;
    case kMknod:
      return Counter::kCreate;
    case kClose:
      return Counter::kClose;
    case kStat:
    case kStatFile:
    case kStatx:
    case kIdentify:
    case kAccess:
    case kReadLink:
    case kStatVolume:
      return Counter::kStat;
    case kList:

      return Counter::kList;
    case kSeek:
      return Counter::kSeek;
    case kResize:
    case kTruncate:
      return Counter::kTruncate;
    case kAllocate:
      return Counter::kAllocate;
    case kSwapRange:
    case kCloneRange:
      return Counter::kClone;
    case kChmod:
    case kChown:
    case kSetTimes:
      return Counter::kSetAttributes;
    case kGetXattr:
    case kListXattrs:
    case kSetXattr:
    case kRemoveXattr:
      return Counter::kXattr;
    case kMkdir:
      return Counter::kMkdir;
    case kLink:
    case kSymlink:
      return Counter::kLink;
    case kUnlink:
      return Counter::kUnlink;
    case kRename:
      return Counter::kRename;
    case kLockRange:
    case kTestRange:
    case kLockWhole:
      return Counter::kLock;
    case kHold:
    case kLease:
      return Counter::kMap;
    default:
      return Counter::kNone;
  }
}

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_CALL_KINDS_H_
