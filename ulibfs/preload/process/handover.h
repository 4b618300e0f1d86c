// Carries the volume's descriptors and the working directory over an exec, as the text
// "PID ANCHOR CLIENT" and then "DESCRIPTOR OPEN-FILE" for each. See ExecTicket.
#ifndef ULIBFS_PRELOAD_PROCESS_HANDOVER_H_
#define ULIBFS_PRELOAD_PROCESS_HANDOVER_H_

#include <string_view>

#include "ulibfs/api/private.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {

// The kernel's limit for one variable.
using VariableText = Text<128 * 1024>;

// Before an exec. If that fails, the destructor takes everything back.
class Handover {
 public:
  Handover() = default;
  Handover(const Handover&) = delete;
  ~Handover();

  // A program that the preload does not reach gets only the ticket, which keeps the locks.
  enum class Heir { kReached, kUnreached };
  long Prepare(VariableText& text, Heir heir);

 private:
  long HandOver(VariableText& text, Heir heir);

  ExecTicket ticket_{-1, 0};
};

// After it. False if the text was meant for another process, which had no preload.
bool AcceptHandover(std::string_view text);
bool HasUnclaimedInheritance();
// Once the volume is mounted.
void ClaimInheritance();
// For a process that will not mount it. The ticket lasts as long as the process.
void ForgetInheritance();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_HANDOVER_H_
