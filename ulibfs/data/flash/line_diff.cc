#include "ulibfs/data/flash/line_diff.h"

#include <immintrin.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "ulibfs/format/addresses.h"

namespace mssdfs {
namespace {

constexpr uint64_t kLines = kPageBytes / kLineBytes;

[[gnu::target("avx512f")]] uint64_t WithAvx512(const std::byte* a, const std::byte* b) {
  uint64_t changed = 0;
  for (uint64_t line = 0; line < kLines; line++, a += kLineBytes, b += kLineBytes) {
    const __mmask8 words = _mm512_cmpneq_epi64_mask(_mm512_loadu_si512(a), _mm512_loadu_si512(b));
    changed |= uint64_t{words != 0} << line;
  }
  return changed;
}

[[gnu::target("avx2")]] uint64_t WithAvx2(const std::byte* a, const std::byte* b) {
  const auto* left = reinterpret_cast<const __m256i_u*>(a);
  const auto* right = reinterpret_cast<const __m256i_u*>(b);
  uint64_t changed = 0;
  for (uint64_t line = 0; line < kLines; line++, left += 2, right += 2) {
    const __m256i bits = _mm256_or_si256(
        _mm256_xor_si256(_mm256_loadu_si256(left), _mm256_loadu_si256(right)),
        _mm256_xor_si256(_mm256_loadu_si256(left + 1), _mm256_loadu_si256(right + 1)));
    changed |= uint64_t{_mm256_testz_si256(bits, bits) == 0} << line;
  }
  return changed;
}

uint64_t Portably(const std::byte* a, const std::byte* b) {
  uint64_t changed = 0;
  for (uint64_t line = 0; line < kLines; line++, a += kLineBytes, b += kLineBytes) {
    changed |= uint64_t{std::memcmp(a, b, kLineBytes) != 0} << line;
  }
  return changed;
}

}  // namespace

std::span<const DiffKernel> DiffKernels() {
  static const auto kernels = [] {
    __builtin_cpu_init();
    return std::array<DiffKernel, 3>{
        {{"avx512", __builtin_cpu_supports("avx512f") != 0, WithAvx512},
         {"avx2", __builtin_cpu_supports("avx2") != 0, WithAvx2},
         {"portable", true, Portably}}};
  }();
  return kernels;
}

uint64_t ChangedLines(const std::byte* a, const std::byte* b) {
  static const auto best =
      std::ranges::find_if(DiffKernels(), &DiffKernel::supported)->changed_lines;
  return best(a, b);
}

}  // namespace mssdfs
