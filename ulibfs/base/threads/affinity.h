#ifndef ULIBFS_BASE_THREADS_AFFINITY_H_
#define ULIBFS_BASE_THREADS_AFFINITY_H_

#include <atomic>
#include <cstdint>

namespace mssdfs {

// Which of several equal places a thread uses. It starts at the first, and moves on when it finds
// that another thread has been there since its own last visit. So a lone thread stays put, and
// threads that run together soon share nothing. Each thread has its own of these.
class Affinity {
 public:
  // Tells one set of places from every other that this process has had.
  static uint64_t NewSet() {
    static std::atomic<uint64_t> last{0};
    return ++last;
  }

  // Returns this object, made ready for that set.
  Affinity& In(uint64_t set) {
    if (set != set_) [[unlikely]] {
      set_ = set;
      MoveTo(0);
    }
    return *this;
  }
  uint32_t place() const { return place_; }
  void MoveTo(uint32_t place) {
    place_ = place;
    visits_ = kNotYet;
  }
  // `visits` is the place's count of everybody's visits.
  void MoveOnIfShared(uint64_t visits, uint32_t places) {
    if (visits != visits_ && visits_ != kNotYet) MoveTo((place_ + 1) % places);
  }
  void NoteVisit(uint32_t place, uint64_t visits) {
    place_ = place;
    visits_ = visits;
  }

 private:
  static constexpr uint64_t kNotYet = UINT64_MAX;

  uint64_t set_ = 0;
  uint64_t visits_ = kNotYet;
  uint32_t place_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_AFFINITY_H_
