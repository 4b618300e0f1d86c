#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_SAMPLING_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_SAMPLING_H_

#include <span>

#include "tools/serve/sessions/session.h"

namespace mssdfs::service {

// What `mssdfs stats` may show to this user. The counts are everyone's. Root and the service's own
// user see every client, and anyone else only that user's processes and the waits that they are in.
Sample SampleFor(uint32_t user, const Engine& engine,
                 std::span<const std::shared_ptr<Session>> clients);

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_SAMPLING_H_
