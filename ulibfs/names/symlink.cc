#include "ulibfs/names/symlink.h"

namespace mssdfs {

Status StoreLinkTarget(const Storage& storage, Transaction& transaction, std::string_view target,
                       InodeNumber link) {
  InodeHot& hot = *TRY(EditHot(transaction, link));
  VirtualAddress address{};
  if (target.size() <= kMaxShortLinkBytes) {
    const RecordNumber record{TRY(storage.records().Allocate(transaction))};
    hot.first_block.word = Raw(record);
    address = RecordAddress(record);
  } else {
    hot.partition =
        TRY(storage.partitions().Allocate(transaction, 0, PartitionOwner::OfMetadata(link)));
    hot.memory_pages = 1;
    TRY(transaction.Claim(hot.partition.range()));
    address = hot.partition.start();
  }
  hot.data_end = target.size();
  return transaction.Write(address, reinterpret_cast<const std::byte*>(target.data()),
                           target.size());
}

Result<std::string> LoadLinkTarget(const Storage& storage, const InodeHot& hot) {
  const Error bad_link = Damaged("a symbolic link is damaged");
  const RecordNumber record{static_cast<uint32_t>(hot.first_block.word)};
  const bool in_record = hot.data_end <= kMaxShortLinkBytes;
  if (hot.data_end == 0 || hot.data_end >= kMaxPathBytes ||
      !(in_record ? storage.records().InRange(Raw(record)) : hot.partition.exists())) {
    return bad_link;
  }
  std::string target(hot.data_end, '\0');
  TRY(storage.memory().ReadMetadata(in_record ? RecordAddress(record) : hot.partition.start(),
                                    target.data(), target.size()));
  if (target.find('\0') != std::string::npos) return bad_link;
  return target;
}

}  // namespace mssdfs
