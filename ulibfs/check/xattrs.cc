#include <unordered_set>

#include "ulibfs/check/survey.h"
#include "ulibfs/names/acl.h"
#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {
namespace {

// Makes the record `before`, or without one the inode, lead to `next`.
Status Relink(Survey& survey, Inode& inode, RecordNumber before, RecordNumber next) {
  if (before != RecordNumber::kNone)
    return survey.findings.Fix(RecordAddress(before) + offsetof(XattrHeader, next), next);
  inode.cold.xattrs = next;
  return {};
}

// Only the list goes. The mode's group bits were its mask, and must not pass to the owning group.
Result<bool> DropIfBadAcl(Survey& survey, InodeNumber number, Inode& inode, RecordNumber before,
                          const StoredXattr& xattr) {
  if (!IsAclName(xattr.name)) return false;
  Acl acl;
  if (acl.Parse(TRY(LoadXattrValue(survey.storage, xattr))).ok() && acl.Validate().ok())
    return false;
  survey.findings.Report("inode {}: its access control list is not valid", Raw(number));
  survey.findings.Note({Loss::Fate::kChanged, number, "it loses an access control list"});
  if (xattr.name == kAccessAclName) inode.cold.mode &= ~S_IRWXG;
  TRY(Relink(survey, inode, before, xattr.next));
  return true;
}

// Ends the chain before the first attribute that is not sound, or whose records have an owner.
// Those from there on that can be read are to be copied.
Status MendChain(Survey& survey, InodeNumber number, Inode& inode) {
  std::unordered_set<std::string> names;
  uint64_t records = 0;
  RecordNumber last = RecordNumber::kNone;
  bool shared = false;
  RecordNumber next = inode.cold.xattrs;
  while (next != RecordNumber::kNone) {
    const Result<StoredXattr> xattr = LoadXattr(survey.storage, next);
    records += xattr->records.size();
    if (!xattr.ok() || records > kMaxXattrRecords || !names.insert(xattr->name).second) break;
    next = xattr->next;
    const bool owned = shared || std::ranges::any_of(xattr->records, [&](RecordNumber record) {
                         return survey.records.Test(Raw(record));
                       });
    if (!owned && TRY(DropIfBadAcl(survey, number, inode, last, *xattr))) continue;
    shared = shared || !survey.records.SetAll(xattr->records);
    if (!shared) last = xattr->records.back();
    for (const RecordNumber record : xattr->records) {
      if (shared) survey.shared_records.Set(Raw(record));
      if (!survey.record_marks.Refutes(Raw(record))) continue;
      survey.findings.Note({Loss::Fate::kSuspect, number, "an extended attribute was marked free"});
    }
    if (!shared) continue;
    survey.shared_texts.push_back(
        {number, xattr->name, TRY(LoadXattrValue(survey.storage, *xattr))});
  }
  if (next == RecordNumber::kNone && !shared) return {};
  survey.findings.Report("inode {}: an extended attribute is damaged, or is another's too",
                         Raw(number));
  if (next != RecordNumber::kNone) {
    survey.findings.Note({Loss::Fate::kChanged, number, "it loses extended attributes"});
  }
  return Relink(survey, inode, last, RecordNumber::kNone);
}

}  // namespace

Status MendXattrs(Survey& survey) {
  return survey.ForEachInode([&](InodeNumber number, Inode& inode) {
    return inode.cold.xattrs == RecordNumber::kNone ? Status() : MendChain(survey, number, inode);
  });
}

}  // namespace mssdfs
