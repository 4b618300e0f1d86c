if(NOT TARGET mssdfs)
  return()
endif()
find_package(nlohmann_json REQUIRED)

mssdfs_add_test(ycsb_test
  SOURCES ycsb/checking_test.cc ycsb/distributions_test.cc ycsb/properties_test.cc
    ycsb/runner_test.cc ../ulibfs/leveldb/tsan_options.cc
  LIBRARIES mssdfs_ycsb snappy
  LABELS threads)
set_source_files_properties(help_test.cc ycsb/properties_test.cc PROPERTIES
  COMPILE_DEFINITIONS MSSDFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

mssdfs_add_test(command_test
  SOURCES bench/bench_command_test.cc command_test.cc crashtest/crashtest_command_test.cc volume/fsck_command_test.cc
    mount/mount_command_test.cc common/scratch_volume_test.cc volume/volume_commands_test.cc ycsb/ycsb_command_test.cc
    doctor/doctor_command_test.cc help_test.cc common/interrupt_test.cc
    volume/grow_command_test.cc volume/scrub_command_test.cc
  LIBRARIES mssdfs_tools nlohmann_json::nlohmann_json
  DEPENDS mssdfs)
set_source_files_properties(command_test.cc PROPERTIES
  COMPILE_DEFINITIONS MSSDFS_COMMAND="$<TARGET_FILE:mssdfs>")

mssdfs_add_test(crashtest_test
  SOURCES crashtest/call_costs_test.cc crashtest/explorer_test.cc crashtest/sites_test.cc
    crashtest/eadr_test.cc crashtest/threads_test.cc
  LIBRARIES mssdfs_crashtest LABELS random)

mssdfs_add_test(mount_test SOURCES mount/coherence_test.cc mount/fuse_mount.cc mount/lock_test.cc mount/paging_test.cc
    mount/watch_test.cc
  LIBRARIES test_comparison DEPENDS mssdfs LABELS random)
set_source_files_properties(mount/fuse_mount.cc mount/paging_test.cc PROPERTIES
  COMPILE_DEFINITIONS MSSDFS_COMMAND="$<TARGET_FILE:mssdfs>")

# Python cannot load a sanitized library. Only Debian's own has Debian's Prometheus parser.
if(NOT MSSDFS_SANITIZE)
  add_dependencies(tests ulibfs ulibfs_preload)
  foreach(group Counts Output Service Waits)
    add_test(NAME Stats.${group}
      COMMAND /usr/bin/python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/stats/stats_test.py ${group})
    set_tests_properties(Stats.${group} PROPERTIES LABELS programs
      ENVIRONMENT "MSSDFS=$<TARGET_FILE:mssdfs>;LIBULIBFS=$<TARGET_FILE:ulibfs>")
  endforeach()
endif()
