if(NOT TARGET mssdfs OR NOT TARGET ulibfs_preload)
  return()
endif()

# Not given to ctest: preload_test runs it, on the kernel's file system and under `mssdfs run`.
add_executable(preload_calls calls/bad_pointers.cc
  calls/cancellation.cc calls/clones.cc calls/descriptors.cc
  calls/identity.cc calls/paths.cc calls/processes.cc calls/recent.cc calls/refusals.cc
  calls/signals.cc calls/stops.cc calls/two_paths.cc)
target_link_libraries(preload_calls PRIVATE test_support GTest::gtest_main)
mssdfs_use_test_headers(preload_calls)

mssdfs_add_test(preload_test SOURCES mount_test.cc patching_test.cc run_command_test.cc scripts_test.cc shell.cc
  LIBRARIES test_volume DEPENDS mssdfs preload_calls)
set_source_files_properties(shell.cc PROPERTIES
  COMPILE_DEFINITIONS MSSDFS_COMMANDS="$<TARGET_FILE_DIR:mssdfs>")
