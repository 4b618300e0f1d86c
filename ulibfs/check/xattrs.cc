#include <unordered_set>

#include "ulibfs/check/survey.h"
#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {
namespace {

// Takes the records, unless one of them has an owner already.
bool TakeRecords(BitSet& owned, const std::vector<RecordNumber>& records) {
  for (size_t taken = 0; taken < records.size(); taken++) {
    if (owned.Test(Raw(records[taken]))) {
      while (taken-- > 0) owned.Clear(Raw(records[taken]));
      return false;
    }
    owned.Set(Raw(records[taken]));
  }
  return true;
}

// Ends the chain before the first attribute that is not sound.
Status MendChain(Survey& survey, InodeNumber number, Inode& inode) {
  std::unordered_set<std::string> names;
  uint64_t records = 0;
  RecordNumber last = RecordNumber::kNone;
  for (RecordNumber next = inode.cold.xattrs; next != RecordNumber::kNone;) {
    const Result<StoredXattr> xattr = LoadXattr(survey.storage, next);
    records += xattr->records.size();
    if (xattr.ok() && records <= kMaxXattrRecords && names.insert(xattr->name).second &&
        TakeRecords(survey.records, xattr->records)) {
      last = xattr->records.back();
      next = xattr->next;
      continue;
    }
    survey.findings.Report("inode {}: an extended attribute is damaged, or is another's too",
                           Raw(number));
    if (last != RecordNumber::kNone) {
      return survey.findings.Fix(RecordAddress(last) + offsetof(XattrHeader, next),
                                 RecordNumber::kNone);
    }
    next = inode.cold.xattrs = RecordNumber::kNone;
  }
  return {};
}

}  // namespace

Status MendXattrs(Survey& survey) {
  return survey.ForEachInode([&](InodeNumber number, Inode& inode) {
    return inode.cold.xattrs == RecordNumber::kNone ? Status() : MendChain(survey, number, inode);
  });
}

}  // namespace mssdfs
