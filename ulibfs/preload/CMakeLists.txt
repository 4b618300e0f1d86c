enable_language(ASM)

# It is loaded into other people's programs, so it needs nothing but the C library. It finds the
# other two in its own folder.
add_library(ulibfs_preload SHARED
  call.cc descriptors.cc gate.cc library.cc route.cc shortcuts.cc start.cc
  calls/attribute_calls.cc calls/clone_calls.cc calls/clone_request.cc calls/copy_calls.cc
  calls/descriptor_calls.cc calls/exec_calls.cc calls/identity_calls.cc calls/io_calls.cc
  calls/memory_calls.cc calls/name_calls.cc calls/open_calls.cc calls/poll_calls.cc
  calls/refused_calls.cc calls/signals.cc calls/size_limit.cc calls/sleep_calls.cc
  calls/socket_calls.cc calls/special_files.cc calls/two_path_calls.cc calls/working_directory.cc
  mount/ahead.cc mount/aside.cc mount/findings.cc mount/kernel_calls.cc mount/real_files.cc
  patch/code_writer.cc patch/entry.S patch/patcher.cc patch/plan_cache.cc patch/planner.cc
  patch/stubs.cc
  pointers/argument_table.cc pointers/bad_pointers.cc pointers/faults.cc pointers/probe.S
  process/fork.cc process/handover.cc process/needed_libraries.cc process/program_file.cc
  process/spawn.cc process/stops.cc)
set_target_properties(ulibfs_preload PROPERTIES OUTPUT_NAME ulibfs-preload
  CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_link_options(ulibfs_preload PRIVATE -static-libgcc
  LINKER:-z,initfirst,-z,now,-z,nodelete,--as-needed
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
# It defines calls that fortified headers define too.
set_source_files_properties(shortcuts.cc PROPERTIES COMPILE_OPTIONS -U_FORTIFY_SOURCE)

add_library(ulibfs_audit MODULE audit.cc)
set_target_properties(ulibfs_audit PROPERTIES OUTPUT_NAME ulibfs-audit)
target_compile_options(ulibfs_audit PRIVATE -ffreestanding -fno-stack-protector)
target_link_options(ulibfs_audit PRIVATE -nostdlib)

foreach(library ulibfs_preload ulibfs_audit)
  target_include_directories(${library} PRIVATE ${PROJECT_SOURCE_DIR} ../include)
  target_compile_options(${library} PRIVATE
    $<$<COMPILE_LANGUAGE:CXX>:-fno-plt -fno-exceptions -fno-rtti -fno-threadsafe-statics>)
  target_link_options(${library} PRIVATE LINKER:-z,defs)
endforeach()

# ulibfs once more, for the preload to load. libulibfs.so brings a dozen other libraries along,
# which take longer to load than most programs run, and could clash with a program's own versions.
find_library(PMEM_ARCHIVE libpmem.a REQUIRED)
execute_process(COMMAND ${CMAKE_NM} --undefined-only ${PMEM_ARCHIVE} OUTPUT_VARIABLE pmem_needs
  COMMAND_ERROR_IS_FATAL ANY)
string(REGEX MATCHALL " (ndctl|daxctl)_[a-z0-9_]+" ndctl_calls "${pmem_needs}")
list(REMOVE_DUPLICATES ndctl_calls)
list(TRANSFORM ndctl_calls REPLACE "^ (.+)" "LINKER:--defsym=\\1=mssdfs_ndctl_is_absent")

add_library(ulibfs_engine MODULE engine.cc $<TARGET_OBJECTS:ulibfs_objects> $<TARGET_OBJECTS:ppt>)
set_target_properties(ulibfs_engine PROPERTIES OUTPUT_NAME ulibfs-engine)
target_include_directories(ulibfs_engine PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(ulibfs_engine PRIVATE ${PMEM_ARCHIVE} PkgConfig::ULIBFS_NEEDS)
target_link_options(ulibfs_engine PRIVATE -static-libstdc++ ${ndctl_calls}
  LINKER:-z,defs,--as-needed,--gc-sections,-Bsymbolic,--wrap=fts_open
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/engine.map)

add_subdirectory(patch/scanner)

add_dependencies(ulibfs_preload ulibfs_audit ulibfs_engine mssdfs-scan-sites)
