#include "tools/crashtest/media/image.h"

#include <sys/mman.h>

#include <cstring>
#include <new>

namespace mssdfs::crashtest {

Image::Image() : adopted_((kMemoryMediaBytes + kFlashBytes) / kWordBytes) {
  auto pages = Mapping::OfFile(-1, 0, kMemoryMediaBytes + kFlashBytes, PROT_READ | PROT_WRITE,
                               MAP_SHARED | MAP_ANONYMOUS);
  if (!pages.ok()) throw std::bad_alloc();
  pages_ = pages.Take();
  words_ = reinterpret_cast<uint64_t*>(pages_.data());
  for (size_t i = 0; i < adopted_.size(); i++) {
    words_[i] = adopted_[i] = Mix(i, 0) | 0x8080808080808080;
  }
}

bool Image::HasStrayStores(uint32_t first_word) const {
  return std::memcmp(&adopted_[first_word], words_ + first_word, kPageBytes) != 0;
}

void Image::PutPage(uint32_t first_word, const std::byte* page) {
  if (std::memcmp(&adopted_[first_word], page, kPageBytes) == 0) return;
  for (uint32_t i = 0; i < kPageWords; i++) {
    uint64_t value = 0;
    std::memcpy(&value, page + i * kWordBytes, kWordBytes);
    Put(first_word + i, value);
  }
}

void Image::RollBack(Mark mark) {
  for (; changes_.size() > mark.changes; changes_.pop_back()) {
    const Change& change = changes_.back();
    words_[change.index] = adopted_[change.index] = change.old;
  }
  hash_ = mark.hash;
}

bool Image::DropStrayStores() {
  if (std::memcmp(words_, adopted_.data(), kMemoryMediaBytes) == 0) return false;
  std::memcpy(words_, adopted_.data(), kMemoryMediaBytes);
  return true;
}

}  // namespace mssdfs::crashtest
