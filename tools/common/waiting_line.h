#ifndef MSSDFS_TOOLS_COMMON_WAITING_LINE_H_
#define MSSDFS_TOOLS_COMMON_WAITING_LINE_H_

#include <chrono>
#include <future>
#include <string>
#include <thread>
#include <utility>

#include "tools/common/progress_line.h"

namespace mssdfs {

// Progress for work that cannot say how far it has got: while this lives, it counts the seconds.
class WaitingLine {
 public:
  explicit WaitingLine(std::string work)
      : thread_([work = std::move(work), ended = ended_.get_future()] {
          const ProgressLine line;
          for (int seconds = 1;
               ended.wait_for(std::chrono::seconds(1)) == std::future_status::timeout; seconds++) {
            line.Show(work + ": " + std::to_string(seconds) + " s");
          }
        }) {}
  WaitingLine(const WaitingLine&) = delete;
  WaitingLine& operator=(const WaitingLine&) = delete;
  ~WaitingLine() {
    ended_.set_value();
    thread_.join();
  }

 private:
  std::promise<void> ended_;
  std::thread thread_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_WAITING_LINE_H_
