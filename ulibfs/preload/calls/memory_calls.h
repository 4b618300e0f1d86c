#ifndef ULIBFS_PRELOAD_CALLS_MEMORY_CALLS_H_
#define ULIBFS_PRELOAD_CALLS_MEMORY_CALLS_H_

namespace mssdfs::preload {

// Comes before exit and exec, which end the mappings without a word to the library.
void SaveMappings();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALLS_MEMORY_CALLS_H_
