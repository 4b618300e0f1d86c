#include <algorithm>

#include "ulibfs/check/survey.h"
#include "ulibfs/names/symlink.h"
#include "ulibfs/space/xattr_chain.h"

// Nothing shows which of two inodes a record of text belongs to, so each keeps what it could read.
namespace mssdfs {
namespace {

constexpr const char* kSharesRecord =
    "its extended attributes or its link's target may be another file's";

Result<bool> HoldsSharedRecord(const Survey& survey, const Inode& inode) {
  if (S_ISLNK(inode.cold.mode) && survey.shared_records.Test(inode.hot.first_block.word)) {
    return true;
  }
  const auto shared = [&](RecordNumber record) { return survey.shared_records.Test(Raw(record)); };
  const std::vector<StoredXattr> xattrs = TRY(LoadXattrs(survey.storage, inode.cold.xattrs));
  return std::any_of(xattrs.begin(), xattrs.end(), [&](const StoredXattr& xattr) {
    return std::any_of(xattr.records.begin(), xattr.records.end(), shared);
  });
}

Status StoreCopy(Storage& storage, const SharedText& shared) {
  Transaction transaction(storage.journals());
  if (shared.name.empty()) {
    TRY(StoreLinkTarget(storage, transaction, shared.text, shared.inode));
  } else {
    InodeCold* cold = TRY(EditCold(transaction, shared.inode));
    cold->xattrs = TRY(StoreXattr(storage, transaction, shared.name, shared.text, cold->xattrs));
  }
  return transaction.Commit();
}

}  // namespace

Status CopySharedRecords(Survey& survey) {
  if (survey.shared_texts.empty()) return {};
  TRY(survey.ForEachInode([&](InodeNumber number, const Inode& inode) -> Status {
    if (TRY(HoldsSharedRecord(survey, inode))) {
      survey.findings.Note({Loss::Fate::kSuspect, number, kSharesRecord});
    }
    return {};
  }));
  for (const SharedText& shared : survey.shared_texts) {
    survey.findings.Note({Loss::Fate::kSuspect, shared.inode, kSharesRecord});
    TRY(StoreCopy(survey.storage, shared));
  }
  return {};
}

}  // namespace mssdfs
