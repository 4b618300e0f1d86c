#ifndef EMU_FIRMWARE_PAGE_CACHE_H_
#define EMU_FIRMWARE_PAGE_CACHE_H_

#include <unordered_map>

#include "emu/firmware/dram.h"

namespace mssdfs::firmware {

// The DRAM of a device with no write log: whole dirty pages, from either interface. The one written
// longest ago makes room.
class PageCache final : public Dram {
 public:
  PageCache(const Profile& profile, Media& media, Ftl& ftl);

  bool Holds(PageNumber page) const override { return index_.contains(page); }
  Time ReadLine(LineAddress address, Line& bytes, Time at) override;
  Time WriteLine(LineAddress address, const Line& bytes, Time at) override;
  Fetched ReadPage(PageNumber page, Time at) override;
  Time WritePage(PageNumber page, PageData data, Time at) override;
  void Discard(PageNumber page) override;
  Time Drain(Time at) override;

 private:
  Time Evict(Time at);

  const uint64_t capacity_;
  std::list<CachedPage>& pages_;
  Ftl& ftl_;
  std::unordered_map<PageNumber, std::list<CachedPage>::iterator> index_;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_PAGE_CACHE_H_
