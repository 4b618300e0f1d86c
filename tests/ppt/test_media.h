// The memory behind the ppt_port_* functions. It knows which stores are not durable yet, so that
// it can lose them as a power cut would.
#ifndef TESTS_PPT_TEST_MEDIA_H_
#define TESTS_PPT_TEST_MEDIA_H_

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <unordered_map>
#include <vector>

#include "ppt/ppt_port.h"
#include "tests/support/random.h"

namespace mssdfs {

class TestMedia {
 public:
  explicit TestMedia(uint64_t bytes);
  TestMedia(const TestMedia&) = delete;
  ~TestMedia();

  uint8_t* base() const { return base_; }
  uint64_t bytes() const { return bytes_; }

  // The port. Each call is one step.
  void Store(uint64_t* word, uint64_t value);
  void StoreBits(uint64_t* word, uint64_t mask, bool set);
  void Write(void* to, const void* from_or_null, size_t bytes, ppt_site site);
  void Flush(const void* start, size_t bytes, ppt_site site);
  void Fence(ppt_site site);

  // A store of the test's own, durable at once.
  void Put(uint64_t* word, uint64_t value);
  // Makes the flushes or fences of one site do nothing.
  void Drop(ppt_site site) { dropped_ = site; }

  // Everything below needs a checkpoint; until the first, nothing is tracked.
  void Checkpoint();
  void RollBack();

  // Counts steps from zero again. The writer dies just before `step`: it runs on to its end, but
  // Kill() and CutPower() undo all that it did from there.
  void StopAt(uint64_t step);
  // It is called just before that step.
  void OnStop(std::function<void()> action) { on_stop_ = std::move(action); }
  bool stopped() const { return stopped_; }
  uint64_t steps() const { return steps_; }
  const std::vector<uint64_t>& fence_steps() const { return fence_steps_; }
  // The writer's stores stay in the cache, where a later power cut can still lose them.
  void Kill();
  // Each word that is not durable keeps any one of the values that it has had.
  void CutPower(Random& random);

  static constexpr uint64_t kNever = UINT64_MAX;

 private:
  struct History {
    std::vector<uint64_t> values;  // the durable one first
    size_t flushed = 0;            // the one that the next fence makes durable
  };
  using Undo = std::unordered_map<uint64_t*, uint64_t>;

  void Step();
  void Change(uint64_t* word, uint64_t value);
  void MarkFlushed(const void* start, size_t bytes, ppt_site site);

  const uint64_t bytes_;
  uint8_t* const base_;
  std::optional<ppt_site> dropped_;
  std::function<void()> on_stop_;
  bool tracking_ = false;
  bool stopped_ = false;
  uint64_t steps_ = 0;
  uint64_t stop_at_ = kNever;
  std::vector<uint64_t> fence_steps_;
  std::map<uint64_t*, History> volatile_words_;
  std::map<uint64_t*, History> volatile_words_at_checkpoint_;
  Undo since_checkpoint_;
  Undo since_stop_;
};

}  // namespace mssdfs

#endif  // TESTS_PPT_TEST_MEDIA_H_
