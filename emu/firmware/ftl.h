#ifndef EMU_FIRMWARE_FTL_H_
#define EMU_FIRMWARE_FTL_H_

#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "emu/firmware/media.h"
#include "emu/firmware/profile.h"
#include "emu/firmware/usage.h"

namespace mssdfs::firmware {

struct Fetched {
  PageData data;
  Time done;
};

// Maps pages onto flash, and collects garbage. An operation takes effect at once, and returns when
// it would have ended: each channel does one at a time, in the order given.
class Ftl {
 public:
  // Rebuilds the map from the flash.
  Ftl(const Profile& profile, Media& media, Usage& usage);

  // Is called before each program and erase, which are the moments at which power can fail.
  void Watch(std::function<void()> watcher) { watcher_ = std::move(watcher); }

  bool Holds(PageNumber page) const { return Find(page).has_value(); }
  Fetched Read(PageNumber page, Time at);
  Time Write(PageNumber page, PageData data, Time at);
  // The same through the write buffer: returns when that had room for the page.
  Time WriteBuffered(PageNumber page, PageData data, Time at);
  void Discard(PageNumber page);
  Time idle_at() const;

 private:
  struct Place {
    uint32_t block;
    uint16_t channel;
    uint16_t page;
  };
  struct Channel {
    Time busy_until = 0;
    std::optional<uint32_t> open;  // the block that is partly programmed
    std::deque<uint32_t> erased;
    std::vector<uint32_t> valid_in_block;
    uint64_t valid = 0;
  };
  static constexpr uint32_t kGroupPages = 1024;

  void Rebuild(uint16_t channel);
  std::optional<Place> Find(PageNumber page) const;
  std::optional<Place>& Entry(PageNumber page);
  uint64_t FreeBlocks(uint16_t channel) const;
  uint16_t ChooseChannel();
  Time Occupy(uint16_t channel, Time at, Time duration);
  Time Program(uint16_t channel, PageNumber page, PageData data, Time at);
  void Collect(uint16_t channel, Time at);

  const Profile& profile_;
  Media& media_;
  Usage& usage_;
  const uint64_t block_pages_;
  const uint64_t channel_blocks_;
  std::vector<Channel> channels_;
  std::vector<std::vector<std::optional<Place>>> map_;  // in groups, made as they are first used
  uint16_t next_channel_ = 0;
  std::deque<Time> buffered_;  // when each page in the write buffer will have left it
  std::function<void()> watcher_ = [] {};
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_FTL_H_
