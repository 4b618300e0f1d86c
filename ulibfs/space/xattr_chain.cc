#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {
namespace {

constexpr Error kBadChain{EUCLEAN, "an inode's extended attributes are damaged"};

VirtualAddress TextAddress(RecordNumber record) {
  return RecordAddress(record) + offsetof(XattrRecord, text);
}

Result<XattrHeader> LoadHeader(const Storage& storage, RecordNumber record) {
  if (!storage.records().InRange(Raw(record))) return kBadChain;
  return storage.memory().Load<XattrHeader>(RecordAddress(record));
}

Result<XattrRecord> LoadRecord(const Storage& storage, RecordNumber record) {
  if (!storage.records().InRange(Raw(record))) return kBadChain;
  return storage.memory().Load<XattrRecord>(RecordAddress(record));
}

// The first `bytes` of the name and the value together.
Result<std::string> LoadText(const Storage& storage, const StoredXattr& xattr, uint64_t bytes) {
  std::string text(bytes, '\0');
  for (uint64_t at = 0; at < bytes; at += XattrRecord::kTextBytes) {
    TRY(storage.memory().ReadMetadata(TextAddress(xattr.records[at / XattrRecord::kTextBytes]),
                                      &text[at], std::min(bytes - at, XattrRecord::kTextBytes)));
  }
  return text;
}

}  // namespace

Result<StoredXattr> LoadXattr(const Storage& storage, RecordNumber first) {
  const XattrHeader head = TRY(LoadHeader(storage, first));
  if (head.name_bytes == 0 || head.name_bytes > kMaxXattrNameBytes ||
      head.value_bytes > kMaxXattrValueBytes) {
    return kBadChain;
  }
  StoredXattr xattr{{}, head.value_bytes, {first}, head.next};
  while (xattr.records.size() < XattrRecordsFor(head.name_bytes, head.value_bytes)) {
    const XattrHeader more = TRY(LoadHeader(storage, xattr.next));
    if (more.name_bytes != 0 || more.value_bytes != 0) return kBadChain;
    xattr.records.push_back(std::exchange(xattr.next, more.next));
  }
  xattr.name = TRY(LoadText(storage, xattr, head.name_bytes));
  if (xattr.name.find('\0') != std::string::npos) return kBadChain;
  return xattr;
}

Result<std::vector<StoredXattr>> LoadXattrs(const Storage& storage, RecordNumber first) {
  std::vector<StoredXattr> all;
  uint64_t records = 0;
  for (RecordNumber next = first; next != RecordNumber::kNone; next = all.back().next) {
    all.push_back(TRY(LoadXattr(storage, next)));
    records += all.back().records.size();
    if (records > kMaxXattrRecords) return kBadChain;
  }
  return all;
}

Result<std::string> LoadXattrValue(const Storage& storage, const StoredXattr& xattr) {
  return TRY(LoadText(storage, xattr, xattr.name.size() + xattr.value_bytes))
      .substr(xattr.name.size());
}

Result<bool> FindXattr(const Storage& storage, RecordNumber first, std::string_view name,
                       XattrValue* value) {
  RecordNumber next = first;
  for (uint64_t records = 0; next != RecordNumber::kNone; records++) {
    if (records == kMaxXattrRecords) return kBadChain;
    XattrRecord record = TRY(LoadRecord(storage, next));
    next = record.header.next;
    if (record.header.name_bytes != name.size() ||
        std::string_view(record.text.data(), name.size()) != name)
      continue;
    if (value == nullptr) return true;
    if (record.header.value_bytes > kMaxXattrValueBytes) return kBadChain;
    value->resize(record.header.value_bytes);
    for (uint64_t done = 0, from = name.size();; from = 0) {
      const uint64_t bytes = std::min(value->size() - done, record.text.size() - from);
      std::copy_n(record.text.data() + from, bytes, value->begin() + done);
      done += bytes;
      if (done == value->size()) return true;
      record = TRY(LoadRecord(storage, record.header.next));
    }
  }
  return false;
}

Result<RecordNumber> StoreXattr(const Storage& storage, Transaction& transaction,
                                std::string_view name, std::string_view value, RecordNumber next) {
  const std::string text = std::string(name).append(value);
  for (uint64_t index = XattrRecordsFor(name.size(), value.size()); index-- > 0;) {
    XattrRecord record{};
    record.header.next = next;
    if (index == 0) {
      record.header.name_bytes = name.size();
      record.header.value_bytes = value.size();
    }
    text.copy(record.text.data(), record.text.size(), index * record.text.size());
    next = RecordNumber{TRY(storage.records().Allocate(transaction))};
    TRY(transaction.Write(RecordAddress(next), reinterpret_cast<const std::byte*>(&record),
                          sizeof(record)));
  }
  return next;
}

Status FreeXattr(const Storage& storage, Transaction& transaction, const StoredXattr& xattr) {
  for (const RecordNumber record : xattr.records) {
    TRY(storage.records().Free(transaction, Raw(record)));
  }
  return {};
}

}  // namespace mssdfs
