// What entry.S shares with the C++ code.
#ifndef ULIBFS_PRELOAD_PATCH_ENTRY_H_
#define ULIBFS_PRELOAD_PATCH_ENTRY_H_

#define MSSDFS_CALL_LIMIT 512
// Linux's default for fs.nr_open.
#define MSSDFS_DESCRIPTOR_LIMIT 0x100000

// Which uses of a system call reach the C++ code.
#define MSSDFS_FILTER_NONE 0
#define MSSDFS_FILTER_DESCRIPTOR 1  // those whose first argument has a slot in use
#define MSSDFS_FILTER_ALL 2

// Results that no system call has.
#define MSSDFS_TO_KERNEL (-5000)
#define MSSDFS_TO_KERNEL_IN_PLACE (-5001)
#define MSSDFS_TO_KERNEL_WATCHED (-5002)
#define MSSDFS_NOT_ASKED 1

#endif  // ULIBFS_PRELOAD_PATCH_ENTRY_H_
