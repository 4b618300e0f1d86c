#ifndef ULIBFS_SPACE_XATTR_CHAIN_H_
#define ULIBFS_SPACE_XATTR_CHAIN_H_

#include <string>
#include <string_view>
#include <vector>

#include "ulibfs/base/small_vector.h"
#include "ulibfs/format/xattr.h"
#include "ulibfs/space/storage.h"

// The chain of records that holds an inode's extended attributes. Reads see it as committed.
namespace mssdfs {

// Where one attribute lies.
struct StoredXattr {
  std::string name;
  uint32_t value_bytes = 0;
  std::vector<RecordNumber> records;
  RecordNumber next = RecordNumber::kNone;  // starts the following attribute
};

// The attribute that starts at `first`.
Result<StoredXattr> LoadXattr(const Storage& storage, RecordNumber first);
Result<std::vector<StoredXattr>> LoadXattrs(const Storage& storage, RecordNumber first);
Result<std::string> LoadXattrValue(const Storage& storage, const StoredXattr& xattr);

using XattrValue = SmallVector<char, 320>;
// For checks that calls make in passing: it needs no heap for a short value. The name fits one
// record, and `value` may be null.
Result<bool> FindXattr(const Storage& storage, RecordNumber first, std::string_view name,
                       XattrValue* value);

constexpr uint64_t XattrRecordsFor(uint64_t name_bytes, uint64_t value_bytes) {
  return DivideUp(name_bytes + value_bytes, XattrRecord::kTextBytes);
}

// Stores an attribute in new records that lead on to `next`, and returns the first.
Result<RecordNumber> StoreXattr(const Storage& storage, Transaction& transaction,
                                std::string_view name, std::string_view value, RecordNumber next);
Status FreeXattr(const Storage& storage, Transaction& transaction, const StoredXattr& xattr);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_XATTR_CHAIN_H_
