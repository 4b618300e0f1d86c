# These build Devices of their own, so they link the static library and not test_volume.
add_library(fault_support STATIC support/mounted.cc support/scenarios.cc)
target_link_libraries(fault_support PUBLIC ulibfs_static fmt::fmt)

add_library(damage_trials STATIC damage/exercise.cc damage/image.cc damage/samples.cc
  damage/targets.cc damage/trial.cc damage/wounds.cc)
target_link_libraries(damage_trials PUBLIC fault_support)

if(MSSDFS_SANITIZE MATCHES "fuzzer")
  add_executable(damage_fuzzer damage_fuzzer.cc)
  target_link_libraries(damage_fuzzer PRIVATE damage_trials -fsanitize=fuzzer)
endif()

mssdfs_add_test(faults_test
  SOURCES block_error_test.cc damage_test.cc damaged_field_test.cc full_host_test.cc kill_test.cc
          random_kill_test.cc support/image_files.cc
  LIBRARIES damage_trials LABELS random)
