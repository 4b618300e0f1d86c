#include "ulibfs/space/snapshots/chain.h"

#include <algorithm>
#include <cstring>
#include <memory>

#include "ulibfs/base/checksum.h"

namespace mssdfs {

Status ReadChecked(BlockZone& block, std::span<const FlashPointer> pointers, std::byte* to) {
  constexpr size_t kPagesAtOnce = 1024;
  const uint64_t device_pages = block.bytes() / kPageBytes;
  std::vector<BlockRequest> requests;
  for (size_t i = 0; i < pointers.size(); i++) {
    if (Raw(pointers[i].page) >= device_pages) return kBadSnapshotPage;
    if (pointers[i].exists()) {
      AppendRequest(requests, pointers[i].page, to + i * kPageBytes);
    } else {
      std::memset(to + i * kPageBytes, 0, kPageBytes);
    }
    if (requests.empty() || (i + 1 != pointers.size() && (i + 1) % kPagesAtOnce != 0)) continue;
    TRY(block.Read(requests, [] {}));
    requests.clear();
  }
  for (size_t i = 0; i < pointers.size(); i++) {
    std::byte* const page = to + i * kPageBytes;
    if (pointers[i].exists() && Checksum(page, kPageBytes) != pointers[i].checksum &&
        !CorrectOneBit(page, kPageBytes, pointers[i].checksum)) {
      return kBadSnapshotPage;
    }
  }
  return {};
}

Result<PageChain> PageChain::Read(BlockZone& block, FlashPointer first) {
  const uint64_t device_pages = block.bytes() / kPageBytes;
  const auto page = std::make_unique<ChainPage>();
  PageChain chain;
  for (FlashPointer next = first; next.exists(); next = page->next) {
    TRY(ReadChecked(block, {&next, 1}, reinterpret_cast<std::byte*>(page.get())));
    if (page->bytes > page->payload.size() || chain.pages.size() == device_pages)
      return kBadSnapshotPage;
    chain.pages.push_back(next.page);
    chain.bytes.insert(chain.bytes.end(), page->payload.begin(),
                       page->payload.begin() + page->bytes);
  }
  return chain;
}

FlashPointer PageChain::Encode(std::vector<ChainPage>& out) const {
  MSSDFS_CHECK(pages.size() >= PagesFor(bytes.size()));
  out.assign(pages.size(), {});
  FlashPointer next{};
  for (size_t i = pages.size(); i-- > 0;) {
    ChainPage& page = out[i];
    const size_t start = std::min(bytes.size(), i * page.payload.size());
    page.next = next;
    page.bytes = std::min(bytes.size() - start, page.payload.size());
    std::ranges::copy(std::span(bytes).subspan(start, page.bytes), page.payload.begin());
    next = {pages[i], Checksum(&page, sizeof(page))};
  }
  return next;
}

}  // namespace mssdfs
