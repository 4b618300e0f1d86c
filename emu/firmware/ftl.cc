#include "emu/firmware/ftl.h"

#include <algorithm>

namespace mssdfs::firmware {
namespace {

// One to collect into, and one's worth of garbage, so that every collection gains something.
constexpr uint64_t kKeptBlocks = 2;

}  // namespace

Ftl::Ftl(const Profile& profile, Media& media, Usage& usage)
    : profile_(profile),
      media_(media),
      usage_(usage),
      block_pages_(profile.erase_block / kPageBytes),
      channel_blocks_(DivideUp(profile.capacity + profile.capacity / 100 * profile.spare,
                               profile.channels * profile.erase_block) +
                      kKeptBlocks),
      channels_(profile.channels) {
  media_.channels.resize(profile.channels);
  for (uint64_t channel = 0; channel < profile.channels; channel++) Rebuild(channel);
}

void Ftl::Rebuild(uint16_t channel) {
  Channel& state = channels_[channel];
  const std::vector<EraseBlock>& blocks = media_.channels[channel];
  state.valid_in_block.resize(blocks.size());
  for (uint32_t block = 0; block < blocks.size(); block++) {
    const std::vector<ProgrammedPage>& pages = blocks[block].pages;
    usage_.most_erases = std::max<uint64_t>(usage_.most_erases, blocks[block].erases);
    if (pages.empty()) {
      state.erased.push_back(block);
    } else if (pages.size() < block_pages_) {
      state.open = block;
    }
    for (size_t page = 0; page < pages.size(); page++) {
      if (!pages[page].valid) continue;
      Entry(pages[page].holds) = Place{block, channel, static_cast<uint16_t>(page)};
      state.valid_in_block[block]++;
      state.valid++;
    }
  }
}

std::optional<Ftl::Place> Ftl::Find(PageNumber page) const {
  const uint32_t group = page / kGroupPages;
  if (group >= map_.size() || map_[group].empty()) return {};
  return map_[group][page % kGroupPages];
}

std::optional<Ftl::Place>& Ftl::Entry(PageNumber page) {
  const uint32_t group = page / kGroupPages;
  if (group >= map_.size()) map_.resize(group + 1);
  map_[group].resize(kGroupPages);
  return map_[group][page % kGroupPages];
}

Time Ftl::Occupy(uint16_t channel, Time at, Time duration) {
  Time& busy_until = channels_[channel].busy_until;
  return busy_until = std::max(busy_until, at) + duration;
}

Time Ftl::idle_at() const {
  Time idle = 0;
  for (const Channel& channel : channels_) idle = std::max(idle, channel.busy_until);
  return idle;
}

Fetched Ftl::Read(PageNumber page, Time at) {
  const std::optional<Place> place = Find(page);
  if (!place) return {nullptr, at};
  usage_.flash_reads++;
  return {media_.channels[place->channel][place->block].pages[place->page].data,
          Occupy(place->channel, at, profile_.flash_read)};
}

void Ftl::Discard(PageNumber page) {
  const std::optional<Place> place = Find(page);
  if (!place) return;
  media_.channels[place->channel][place->block].pages[place->page] = {page, false, nullptr};
  channels_[place->channel].valid_in_block[place->block]--;
  channels_[place->channel].valid--;
  Entry(page).reset();
}

uint64_t Ftl::FreeBlocks(uint16_t channel) const {
  return channel_blocks_ - media_.channels[channel].size() + channels_[channel].erased.size();
}

// In turn, but for those that are full of valid pages. The spare flash keeps one from being so.
uint16_t Ftl::ChooseChannel() {
  while (true) {
    const uint16_t channel = next_channel_;
    next_channel_ = (channel + 1) % channels_.size();
    if (channels_[channel].valid < (channel_blocks_ - kKeptBlocks) * block_pages_) return channel;
  }
}

Time Ftl::Program(uint16_t channel, PageNumber page, PageData data, Time at) {
  watcher_();
  Channel& state = channels_[channel];
  std::vector<EraseBlock>& blocks = media_.channels[channel];
  // Unused blocks first, and then the one erased longest ago, which spreads the wear.
  if (!state.open && blocks.size() < channel_blocks_) {
    state.open = blocks.size();
    blocks.emplace_back();
    state.valid_in_block.push_back(0);
  } else if (!state.open) {
    MSSDFS_CHECK(!state.erased.empty());
    state.open = state.erased.front();
    state.erased.pop_front();
  }
  Discard(page);
  std::vector<ProgrammedPage>& pages = blocks[*state.open].pages;
  Entry(page) = Place{*state.open, channel, static_cast<uint16_t>(pages.size())};
  pages.push_back({page, true, std::move(data)});
  state.valid_in_block[*state.open]++;
  state.valid++;
  if (pages.size() == block_pages_) state.open.reset();
  usage_.flash_writes++;
  return Occupy(channel, at, profile_.flash_write);
}

// Empties the full block with the fewest valid pages.
void Ftl::Collect(uint16_t channel, Time at) {
  Channel& state = channels_[channel];
  std::vector<EraseBlock>& blocks = media_.channels[channel];
  std::optional<uint32_t> victim;
  for (uint32_t block = 0; block < blocks.size(); block++) {
    if (blocks[block].pages.size() != block_pages_) continue;
    const auto cost = [&](uint32_t b) {
      return std::pair(state.valid_in_block[b], blocks[b].erases);
    };
    if (!victim || cost(block) < cost(*victim)) victim = block;
  }
  MSSDFS_CHECK(victim.has_value());
  for (uint64_t index = 0; index < block_pages_; index++) {
    const ProgrammedPage page = blocks[*victim].pages[index];
    if (!page.valid) continue;
    Program(channel, page.holds, page.data, Read(page.holds, at).done);
    usage_.collected_pages++;
  }
  watcher_();
  blocks[*victim].pages.clear();
  usage_.most_erases = std::max<uint64_t>(usage_.most_erases, ++blocks[*victim].erases);
  usage_.flash_erases++;
  state.erased.push_back(*victim);
  Occupy(channel, at, profile_.flash_erase);
}

Time Ftl::Write(PageNumber page, PageData data, Time at) {
  const uint16_t channel = ChooseChannel();
  // With no free block at all, power failed in a collection, which is finished first.
  while (FreeBlocks(channel) < (channels_[channel].open ? 1U : 2U)) Collect(channel, at);
  return Program(channel, page, std::move(data), at);
}

Time Ftl::WriteBuffered(PageNumber page, PageData data, Time at) {
  if (buffered_.size() == profile_.write_buffer / kPageBytes) {
    at = std::max(at, buffered_.front());
    buffered_.pop_front();
  }
  buffered_.push_back(Write(page, std::move(data), at));
  return at;
}

}  // namespace mssdfs::firmware
