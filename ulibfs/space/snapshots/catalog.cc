#include "ulibfs/space/snapshots/catalog.h"

#include <algorithm>
#include <cstring>

#include "ulibfs/base/failure.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

constexpr Error kBadCatalog{EUCLEAN, "the list of snapshots is damaged"};

uint64_t CatalogBytes(uint64_t snapshots, uint64_t spare_pages) {
  return sizeof(CatalogHeader) + snapshots * sizeof(SnapshotRecord) +
         spare_pages * sizeof(FlashPage);
}

uint64_t CatalogPages(uint64_t snapshots) {
  uint64_t pages = 0;
  while (snapshots != 0 && pages < PageChain::PagesFor(CatalogBytes(snapshots, pages))) pages++;
  return pages;
}

// Fills `to` from the front of `bytes`.
template <typename T>
void TakeItems(std::span<const std::byte>& bytes, std::span<T> to) {
  std::ranges::copy(bytes.first(to.size_bytes()), std::as_writable_bytes(to).begin());
  bytes = bytes.subspan(to.size_bytes());
}

Status DecodeCatalog(BlockZone& block, Catalog& catalog) {
  if (!catalog.root.catalog.exists()) return {};
  Result<PageChain> chain = PageChain::Read(block, catalog.root.catalog);
  if (chain.code() == EUCLEAN) return kBadCatalog;
  if (!chain.ok()) return chain.error();
  std::span<const std::byte> rest = chain->bytes;
  CatalogHeader header{};
  if (rest.size() >= sizeof(header)) TakeItems(rest, std::span(&header, 1));
  if (chain->bytes.size() != CatalogBytes(header.snapshots, header.spare_pages)) return kBadCatalog;
  catalog.records.resize(header.snapshots);
  catalog.spare_pages.resize(header.spare_pages);
  TakeItems(rest, std::span(catalog.records));
  TakeItems(rest, std::span(catalog.spare_pages));
  catalog.pages = std::move(chain->pages);
  const auto is_sound = [](const SnapshotRecord& record) {
    return record.id != 0 && record.id < kSnapshotIds && record.name.back() == '\0';
  };
  return std::ranges::all_of(catalog.records, is_sound) ? Status() : kBadCatalog;
}

}  // namespace

Status CheckSnapshotName(std::string_view name) {
  const auto is_allowed = [](char letter) {
    return (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') ||
           (letter >= '0' && letter <= '9') ||
           std::string_view("._:+-").find(letter) != std::string_view::npos;
  };
  if (!name.empty() && name.size() < sizeof(SnapshotRecord::name) && name[0] != '-' &&
      name[0] != '.' && std::ranges::all_of(name, is_allowed)) {
    return {};
  }
  return Error{EINVAL,
               "a snapshot's name has 1 to 255 letters, digits and . _ : + -, and starts with "
               "neither . nor -"};
}

Result<SnapshotRoot> SnapshotRootOf(const LabelPage& page) {
  // Either the checksum or the identifier shows a damaged root to be this volume's.
  SnapshotRoot root = page.snapshots;
  const bool named = std::exchange(root.uuid, page.superblock.uuid) == page.superblock.uuid;
  const bool summed = root.checksum == ChecksumOf(root);
  if (named != summed) return kBadCatalog;
  return named ? root : SnapshotRoot{};
}

void SetSnapshotRoot(LabelPage& page, SnapshotRoot root) {
  root.uuid = page.superblock.uuid;
  root.checksum = ChecksumOf(root);
  page.snapshots = root;
}

Result<Catalog> Catalog::Read(BlockZone& block) {
  for (std::optional<SnapshotRoot> failed;;) {
    LabelPage page{};
    TRY(ReadLabelPage(block, page));
    TRY(CheckSuperblock(page.superblock, "the block zone's label"));
    Catalog catalog;
    catalog.label = page.superblock;
    catalog.root = TRY(SnapshotRootOf(page));
    const Status decoded = DecodeCatalog(block, catalog);
    if (decoded.ok()) return catalog;
    // It may have been rewritten meanwhile.
    if (std::exchange(failed, catalog.root) == catalog.root) return decoded.error();
  }
}

Result<SnapshotRecord> Catalog::Find(std::string_view name) const {
  for (const SnapshotRecord& record : records) {
    if (record.name.data() == name) return record;
  }
  return ErrorOf(ENOENT, "there is no snapshot called '{}': see `mssdfs snapshot list`", name);
}

uint32_t Catalog::NewId() {
  do {
    root.last_id = root.last_id % (kSnapshotIds - 1) + 1;
  } while (std::ranges::count(records, root.last_id, &SnapshotRecord::id) != 0);
  return root.last_id;
}

uint64_t Catalog::PagesLacking() const {
  return SubtractOrZero(2 * CatalogPages(records.size()), pages.size() + spare_pages.size());
}

void Catalog::Encode(std::vector<ChainPage>& out) {
  const uint64_t count = CatalogPages(records.size());
  MSSDFS_CHECK(spare_pages.size() >= count && PagesLacking() == 0);
  std::vector<FlashPage> all = spare_pages;
  all.insert(all.end(), pages.begin(), pages.end());
  const auto chosen = std::span(all).first(2 * count);
  pages.assign(chosen.first(count).begin(), chosen.first(count).end());
  spare_pages.assign(chosen.last(count).begin(), chosen.last(count).end());
  const CatalogHeader header{static_cast<uint32_t>(records.size()), static_cast<uint32_t>(count)};
  PageChain chain{{}, pages};
  for (const auto part :
       {std::as_bytes(std::span<const CatalogHeader>(&header, 1)),
        std::as_bytes(std::span(records)), std::as_bytes(std::span(spare_pages))}) {
    if (count != 0) chain.bytes.insert(chain.bytes.end(), part.begin(), part.end());
  }
  root.catalog = chain.Encode(out);
}

Result<SavedPages> SavedPages::Read(BlockZone& block, const SnapshotRecord& record) {
  const PageChain chain = TRY(PageChain::Read(block, record.saved_pages));
  SavedPages saved{std::vector<SavedPage>(chain.bytes.size() / sizeof(SavedPage)), chain.pages};
  std::span<const std::byte> bytes = chain.bytes;
  TakeItems(bytes, std::span(saved.pages));
  uint64_t end = 0;
  for (const SavedPage& page : saved.pages) {
    if (Raw(page.address) < end || Raw(page.address) >= kVirtualBytes ||
        Raw(page.address) % kPageBytes != 0)
      return kBadSnapshotPage;
    end = Raw(page.address) + kPageBytes;
  }
  return saved;
}

const SavedPage* SavedPages::Find(VirtualAddress address) const {
  const auto found = std::ranges::lower_bound(pages, address, {}, &SavedPage::address);
  return found != pages.end() && found->address == address ? &*found : nullptr;
}

}  // namespace mssdfs
