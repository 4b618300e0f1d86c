// Tests that span processes.
#ifndef TESTS_SUPPORT_CHILD_H_
#define TESTS_SUPPORT_CHILD_H_

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>

namespace mssdfs {

// Runs a function in a child of fork(), where GoogleTest's assertions work.
class Child {
 public:
  explicit Child(const std::function<void()>& body);
  Child(const Child&) = delete;
  // Kills a child that nobody has waited for.
  ~Child();

  pid_t pid() const { return pid_; }
  // 0 if the function returned with no failure, 128 plus the number of a fatal signal, or else 1.
  int Wait();
  void Kill();
  // Returns once the child is asleep in the kernel, or has ended.
  void WaitUntilBlocked() const;

 private:
  pid_t pid_;
};

// Runs `body(0)` to `body(count - 1)` at once, each in a child. Returns whether all succeeded.
bool InProcesses(int count, const std::function<void(int)>& body);

// Carries messages one way across fork(). Each process either sends or receives.
class Channel {
 public:
  Channel();
  Channel(const Channel&) = delete;
  ~Channel();

  // False if the receiver has gone.
  bool Send(const std::string& message = "");
  // Nothing if the sender has gone.
  std::optional<std::string> Receive();
  void Close();

 private:
  int sending_end_;
  int receiving_end_;
};

// Gives up root for good. Does nothing for another user.
void BecomeOrdinaryUser();

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_CHILD_H_
