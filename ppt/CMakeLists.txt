# SPDX-License-Identifier: MIT OR GPL-2.0
# kdriver/ builds the same sources into the module. Whoever links this defines ppt_port.h.
add_library(ppt OBJECT ppt_alloc.c ppt_check.c ppt_count.c ppt_groups.c ppt_holds.c ppt_log.c
  ppt_map.c ppt_recover.c ppt_restore.c ppt_swap.c ppt_unmap.c ppt_zone.c)
target_include_directories(ppt PUBLIC ${PROJECT_SOURCE_DIR})
# As in the kernel. Checksums and the log read every structure as words.
target_compile_options(ppt PRIVATE -fno-strict-aliasing)
set_target_properties(ppt PROPERTIES C_VISIBILITY_PRESET hidden)
