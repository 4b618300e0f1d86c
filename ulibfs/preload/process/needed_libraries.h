// The dynamic linker looks for a program's libraries before the preload runs. So exec finds those
// that are on the volume and copies them, and audit.cc leads the linker to the copies.
#ifndef ULIBFS_PRELOAD_PROCESS_NEEDED_LIBRARIES_H_
#define ULIBFS_PRELOAD_PROCESS_NEEDED_LIBRARIES_H_

#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/program_file.h"

namespace mssdfs::preload {

// Appends "DESCRIPTOR NAME:" to `copies` for each. The descriptors stay open across exec.
void CopyNeededLibraries(const ProgramFile& program, const char* const* environment,
                         VariableText& copies);
void CloseLibraryCopies(std::string_view copies);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_NEEDED_LIBRARIES_H_
