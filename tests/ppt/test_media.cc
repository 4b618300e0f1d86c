#include "tests/ppt/test_media.h"

#include <sys/mman.h>

#include <cstring>
#include <new>

namespace mssdfs {
namespace {

constexpr uintptr_t kLineBytes = 64;

uint8_t* MapZeros(uint64_t bytes) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
  return static_cast<uint8_t*>(start);
}

}  // namespace

TestMedia::TestMedia(uint64_t bytes) : bytes_(bytes), base_(MapZeros(bytes)) {}

TestMedia::~TestMedia() { munmap(base_, bytes_); }

void TestMedia::Step() {
  if (steps_++ != stop_at_) return;
  stopped_ = true;
  if (on_stop_) on_stop_();
}

void TestMedia::Change(uint64_t* word, uint64_t value) {
  const uint64_t old_value = *word;
  if (old_value == value) return;
  __atomic_store_n(word, value, __ATOMIC_RELEASE);
  if (!tracking_) return;
  since_checkpoint_.try_emplace(word, old_value);
  if (stopped_) {
    since_stop_.try_emplace(word, old_value);
    return;
  }
  std::vector<uint64_t>& values = volatile_words_[word].values;
  if (values.empty()) values.push_back(old_value);
  values.push_back(value);
}

void TestMedia::MarkFlushed(const void* start, size_t bytes, ppt_site site) {
  if (stopped_ || site == dropped_) return;
  const auto first = reinterpret_cast<uintptr_t>(start);
  auto* from = reinterpret_cast<uint64_t*>(first & ~(kLineBytes - 1));
  auto* end = reinterpret_cast<uint64_t*>((first + bytes + kLineBytes - 1) & ~(kLineBytes - 1));
  for (auto at = volatile_words_.lower_bound(from); at != volatile_words_.end() && at->first < end;
       ++at) {
    at->second.flushed = at->second.values.size() - 1;
  }
}

void TestMedia::Store(uint64_t* word, uint64_t value) {
  Step();
  Change(word, value);
}

void TestMedia::StoreBits(uint64_t* word, uint64_t mask, bool set) {
  Store(word, set ? *word | mask : *word & ~mask);
}

void TestMedia::Write(void* to, const void* from_or_null, size_t bytes, ppt_site site) {
  Step();
  auto* words = static_cast<uint64_t*>(to);
  for (size_t i = 0; i < bytes / sizeof(uint64_t); ++i) {
    uint64_t value = 0;
    if (from_or_null != nullptr) {
      std::memcpy(&value, static_cast<const char*>(from_or_null) + i * sizeof(value),
                  sizeof(value));
    }
    if (words[i] != value) Change(words + i, value);
  }
  Flush(to, bytes, site);
}

void TestMedia::Flush(const void* start, size_t bytes, ppt_site site) {
  Step();
  MarkFlushed(start, bytes, site);
}

void TestMedia::Fence(ppt_site site) {
  if (tracking_) fence_steps_.push_back(steps_);
  Step();
  if (stopped_ || site == dropped_) return;
  for (auto at = volatile_words_.begin(); at != volatile_words_.end();) {
    auto& [values, flushed] = at->second;
    values.erase(values.begin(), values.begin() + flushed);
    flushed = 0;
    at = values.size() == 1 ? volatile_words_.erase(at) : std::next(at);
  }
}

void TestMedia::Put(uint64_t* word, uint64_t value) {
  if (tracking_) since_checkpoint_.try_emplace(word, *word);
  volatile_words_.erase(word);
  *word = value;
}

void TestMedia::Checkpoint() {
  tracking_ = true;
  since_checkpoint_.clear();
  volatile_words_at_checkpoint_ = volatile_words_;
}

void TestMedia::RollBack() {
  for (const auto& [word, value] : since_checkpoint_) *word = value;
  since_checkpoint_.clear();
  volatile_words_ = volatile_words_at_checkpoint_;
}

void TestMedia::StopAt(uint64_t step) {
  steps_ = 0;
  stop_at_ = step;
  fence_steps_.clear();
}

void TestMedia::Kill() {
  for (const auto& [word, value] : since_stop_) *word = value;
  since_stop_.clear();
  // Another processor's fence does not wait for the dead writer's flushes.
  for (auto& [word, history] : volatile_words_) history.flushed = 0;
  stopped_ = false;
  stop_at_ = kNever;
}

void TestMedia::CutPower(Random& random) {
  Kill();
  // Independent words would never leave a long record whole, so lines and pages share a fate too.
  const auto group_bytes = random.Pick<uintptr_t>({sizeof(uint64_t), kLineBytes, 4096});
  const auto percent_lost = random.Pick<uint64_t>({0, 3, 50, 50, 50, 97, 100});
  uintptr_t group = 0;
  bool lost = false;
  for (const auto& [word, history] : volatile_words_) {
    const uintptr_t its_group = reinterpret_cast<uintptr_t>(word) / group_bytes;
    if (its_group != group) lost = random.Below(100) < percent_lost;
    group = its_group;
    since_checkpoint_.try_emplace(word, *word);
    if (lost) *word = history.values[random.Below(history.values.size() - 1)];
  }
  volatile_words_.clear();
}

}  // namespace mssdfs

using mssdfs::TestMedia;

void ppt_port_store(void* port, uint64_t* word, uint64_t value) {
  static_cast<TestMedia*>(port)->Store(word, value);
}

void ppt_port_store_bits(void* port, uint64_t* word, uint64_t mask, bool set) {
  static_cast<TestMedia*>(port)->StoreBits(word, mask, set);
}

void ppt_port_copy(void* port, void* to, const void* from, size_t bytes, ppt_site site) {
  static_cast<TestMedia*>(port)->Write(to, from, bytes, site);
}

void ppt_port_zero(void* port, void* to, size_t bytes, ppt_site site) {
  static_cast<TestMedia*>(port)->Write(to, nullptr, bytes, site);
}

void ppt_port_flush(void* port, const void* start, size_t bytes, ppt_site site) {
  static_cast<TestMedia*>(port)->Flush(start, bytes, site);
}

void ppt_port_fence(void* port, ppt_site site) { static_cast<TestMedia*>(port)->Fence(site); }

bool ppt_port_begin_transaction(void* /*port*/, uint64_t /*lines*/) { return false; }

void ppt_port_relax(void*) {}
