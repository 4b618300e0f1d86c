#ifndef ULIBFS_BASE_SMALL_VECTOR_H_
#define ULIBFS_BASE_SMALL_VECTOR_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <memory>
#include <type_traits>

namespace mssdfs {

// A vector whose first kInline elements need no heap. New elements are not initialised.
template <typename T, size_t kInline>
class SmallVector {
 public:
  static_assert(std::is_trivially_copyable_v<T>);

  // Not defaulted, so that value-initialising an owner does not clear the elements.
  SmallVector() {}  // NOLINT(modernize-use-equals-default)
  SmallVector(const SmallVector&) = delete;
  SmallVector& operator=(const SmallVector&) = delete;

  T* begin() const { return data_; }
  T* end() const { return data_ + size_; }
  T& operator[](size_t index) const { return data_[index]; }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  void push_back(const T& value) {
    reserve(size_ + 1);
    data_[size_++] = value;
  }
  void resize(size_t size) {
    reserve(size);
    size_ = size;
  }
  void reserve(size_t size) {
    if (size > capacity_) [[unlikely]] {
      Grow(std::max(size, 2 * capacity_));
    }
  }
  void clear() { size_ = 0; }

 private:
  [[gnu::noinline]] void Grow(size_t capacity) {
    auto larger = std::make_unique_for_overwrite<T[]>(capacity);  // NOLINT(*-avoid-c-arrays)
    std::copy_n(data_, size_, larger.get());
    heap_ = std::move(larger);
    data_ = heap_.get();
    capacity_ = capacity;
  }

  std::array<T, kInline> inline_;
  std::unique_ptr<T[]> heap_;  // NOLINT(*-avoid-c-arrays)
  T* data_ = inline_.data();
  size_t size_ = 0;
  size_t capacity_ = kInline;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_SMALL_VECTOR_H_
