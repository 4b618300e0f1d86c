#include "tests/support/random.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <iostream>

namespace mssdfs {
namespace {

double Scale() {
  if (const char* text = std::getenv("MSSDFS_TEST_SCALE")) return std::strtod(text, nullptr);
  if (std::getenv("MSSDFS_TEST_DEVICE") != nullptr) return 0.05;
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
  return 0.25;
#else
  return 1;
#endif
}

class SeedPrinter : public testing::EmptyTestEventListener {
  void OnTestEnd(const testing::TestInfo& test) override {
    if (test.result()->Failed()) {
      std::cout << "To repeat: MSSDFS_SEED=" << TestSeed() << " MSSDFS_TEST_SCALE=" << Scale()
                << "\n";
    }
  }
};

[[maybe_unused]] const bool kSeedPrinterInstalled = [] {
  testing::UnitTest::GetInstance()->listeners().Append(new SeedPrinter);
  return true;
}();

}  // namespace

uint64_t TestSeed() {
  const char* text = std::getenv("MSSDFS_SEED");
  return text != nullptr ? std::strtoull(text, nullptr, 0) : 1;
}

int Scaled(int count) { return std::max(1, static_cast<int>(count * Scale())); }

Random::Random(uint64_t stream, uint64_t seed) : state_(seed) {
  state_ = Next() ^ stream;
  state_ = Next();
}

uint64_t Random::Next() {
  uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return mixed ^ (mixed >> 31);
}

uint64_t Random::Skewed(uint64_t most) {
  const uint64_t limit = uint64_t{1} << Between(0, std::bit_width(most));
  return Between(1, std::min(limit, most));
}

std::string Random::Bytes(size_t count) {
  std::string bytes((count + 7) / 8 * 8, '\0');
  for (size_t at = 0; at < bytes.size(); at += 8) {
    const uint64_t word = Next();
    std::memcpy(&bytes[at], &word, sizeof(word));
  }
  bytes.resize(count);
  return bytes;
}

}  // namespace mssdfs
