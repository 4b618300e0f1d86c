#include "emu/firmware/page_cache.h"

namespace mssdfs::firmware {

PageCache::PageCache(const Profile& profile, Media& media, Ftl& ftl)
    : capacity_(profile.log / kPageBytes), pages_(media.cache), ftl_(ftl) {
  for (auto page = pages_.begin(); page != pages_.end(); ++page) index_[page->page] = page;
}

Time PageCache::ReadLine(LineAddress address, Line& bytes, Time at) {
  const Fetched page = ReadPage(address.page, at);
  std::memcpy(bytes.data(), BytesOf(page.data) + address.line * kLineBytes, kLineBytes);
  return page.done;
}

Time PageCache::WriteLine(LineAddress address, const Line& bytes, Time at) {
  const Fetched old = ReadPage(address.page, at);
  auto page = CopyOfPage(BytesOf(old.data));
  std::memcpy(page->data() + address.line * kLineBytes, bytes.data(), kLineBytes);
  return WritePage(address.page, std::move(page), old.done);
}

Fetched PageCache::ReadPage(PageNumber page, Time at) {
  const auto found = index_.find(page);
  return found == index_.end() ? ftl_.Read(page, at) : Fetched{found->second->data, at};
}

Time PageCache::WritePage(PageNumber page, PageData data, Time at) {
  if (const auto found = index_.find(page); found != index_.end()) {
    pages_.erase(found->second);
  } else if (pages_.size() == capacity_) {
    at = Evict(at);
  }
  pages_.push_front({page, std::move(data)});
  index_[page] = pages_.begin();
  return at;
}

void PageCache::Discard(PageNumber page) {
  if (const auto found = index_.extract(page)) pages_.erase(found.mapped());
  ftl_.Discard(page);
}

Time PageCache::Evict(Time at) {
  at = ftl_.WriteBuffered(pages_.back().page, pages_.back().data, at);
  index_.erase(pages_.back().page);
  pages_.pop_back();
  return at;
}

Time PageCache::Drain(Time at) {
  while (!pages_.empty()) at = Evict(at);
  return at;
}

}  // namespace mssdfs::firmware
