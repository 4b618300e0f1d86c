#include "tests/faults/guest/loop.h"

namespace mssdfs {
namespace {

// The ranges are out of step with each other, so a swap goes page by page, in many log records.
constexpr uint64_t kPages = 2000;
constexpr VirtualRange kArena{VirtualAddress{kVirtualBytes - kGiB}, kGiB};
constexpr VirtualAddress kBegun = kArena.start;
constexpr std::array<VirtualAddress, 2> kRanges = {kArena.start + 3 * kPageBytes,
                                                   kArena.start + 64 * kMiB + 10 * kPageBytes};

// Steps take turns with two flags, so that a step's flag is clear before the step is announced.
constexpr VirtualAddress FlagOf(uint64_t step) { return kBegun + (1 + step % 2) * kLineBytes; }

class PswapLoop final : public Loop {
 public:
  PswapLoop(const std::string& path, bool fresh)
      : device_(Must(OpenDevice(path, ZoneFile::Access::kShared))), memory_(*device_.memory) {
    Must(memory_.Open());
    if (!fresh) return;
    Must(memory_.Reserve({{kBegun, kPageBytes}, true}));
    Store(FlagOf(0), 1);
    for (uint64_t side = 0; side < 2; side++) {
      Must(memory_.Reserve({{kRanges[side], kPages * kPageBytes}}));
      for (uint64_t page = 0; page < kPages; page++) {
        Store(kRanges[side] + page * kPageBytes, side * kPages + page);
      }
    }
  }

  uint64_t Inspect() override {
    const uint64_t begun = Load(kBegun);
    const uint64_t flag = Load(FlagOf(begun));
    Require(flag <= 1, "a swap's flag is neither 0 nor 1");
    const uint64_t made = begun - 1 + flag;
    for (uint64_t side = 0; side < 2; side++) {
      for (uint64_t page = 0; page < kPages; page++) {
        Require(Load(kRanges[side] + page * kPageBytes) == (side + made) % 2 * kPages + page,
                "a swap is torn, or disagrees with its flag");
      }
    }
    return made;
  }

  void Step(uint64_t step) override {
    Store(FlagOf(step), 0);
    Store(kBegun, step);
    Must(memory_.Pswap({{kRanges[0], kPages * kPageBytes}, kRanges[1], FlagOf(step)}));
  }

  void Finish() override { Must(memory_.Release(kArena)); }

 private:
  uint64_t Load(VirtualAddress address) const { return Must(memory_.Load<uint64_t>(address)); }
  void Store(VirtualAddress address, uint64_t value) {
    Must(memory_.Write(address, &value, sizeof(value), Site::kDataFlush));
    memory_.persistence().Fence(Site::kDataFence);
  }

  const Device device_;
  MemoryZone& memory_;
};

}  // namespace

std::unique_ptr<Loop> MakePswapLoop(const std::string& device, bool fresh) {
  return std::make_unique<PswapLoop>(device, fresh);
}

}  // namespace mssdfs
