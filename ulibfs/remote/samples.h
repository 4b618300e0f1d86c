// How a service gives out a Sample: as a file in memory, in answer to Message::Kind::kSample.
#ifndef ULIBFS_REMOTE_SAMPLES_H_
#define ULIBFS_REMOTE_SAMPLES_H_

#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/volume/sample.h"

namespace mssdfs::remote {

Result<UniqueFd> StoreSample(const Sample& sample);

// The caller becomes no client. It gives up on a service that has not answered in a few seconds.
Result<Sample> SampleService(const char* socket);

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_SAMPLES_H_
