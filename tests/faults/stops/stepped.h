// A process that stops at each step of its work, and a way to tell who waits for it.
#ifndef TESTS_FAULTS_STOPS_STEPPED_H_
#define TESTS_FAULTS_STOPS_STEPPED_H_

#include <functional>

#include "tests/faults/support/image_files.h"
#include "tests/support/child.h"

namespace mssdfs {

// Stops its process at each store, flush, fence and block request, while it is armed.
class Brake final : public Recorder {
 public:
  Device Open(const ImageFiles& images);
  void Arm(bool armed) { armed_ = armed; }
  void Step() const;

  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override { Step(); }
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override { Step(); }
  void Fenced(Site /*site*/) override { Step(); }

 private:
  bool armed_ = false;
};

// A child that is stopped before its work begins, and then wherever its brake says.
class Stepped {
 public:
  explicit Stepped(const std::function<void(Brake&)>& work);

  // Lets it run to its next stop. Returns false once it has ended.
  bool Step();
  // Returns as Child::Wait does.
  int Finish();

 private:
  bool AwaitStop() const;

  Child child_;
  bool running_;
};

// Runs `work`, and returns whether it waited for a lock with no limit. Such a wait is ended by
// calling `step` for as long as it takes. No clock is involved.
bool Waits(const std::function<void()>& work, const std::function<void()>& step);

}  // namespace mssdfs

#endif  // TESTS_FAULTS_STOPS_STEPPED_H_
