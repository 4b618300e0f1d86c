#include <unordered_set>

#include "ulibfs/check/survey.h"
#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {
namespace {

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
  if (last != RecordNumber::kNone) {
    return survey.findings.Fix(RecordAddress(last) + offsetof(XattrHeader, next),
                               RecordNumber::kNone);
  }
  inode.cold.xattrs = RecordNumber::kNone;
  return {};
}

}  // namespace

Status MendXattrs(Survey& survey) {
  return survey.ForEachInode([&](InodeNumber number, Inode& inode) {
    return inode.cold.xattrs == RecordNumber::kNone ? Status() : MendChain(survey, number, inode);
  });
}

}  // namespace mssdfs
