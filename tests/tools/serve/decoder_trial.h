// Feeds the decoder commands from an ordinary user, beside another user's secrets.
#ifndef TESTS_TOOLS_SERVE_DECODER_TRIAL_H_
#define TESTS_TOOLS_SERVE_DECODER_TRIAL_H_

#include <array>
#include <cstdint>
#include <set>
#include <span>
#include <string>

#include "ulibfs/remote/protocol.h"

namespace mssdfs {

// An input is a row of these. The rest of each text and of the data is left from earlier ones.
struct TrialStep {
  remote::Command command;
  std::array<std::array<char, 16>, 2> texts;
  std::array<char, 32> data;
};

struct TrialResult {
  std::string violation;  // empty if there is none
  std::set<Opcode> succeeded;
  int malformed = 0;
};

// The volume has /home/secret and /locked, which are the other user's, and /tmp, which is sticky.
// The user starts with descriptor 3 on a file of its own, 4 on /tmp, and 5 on /locked with O_PATH.
TrialResult RunDecoderTrial(std::span<const uint8_t> input);

}  // namespace mssdfs

#endif  // TESTS_TOOLS_SERVE_DECODER_TRIAL_H_
