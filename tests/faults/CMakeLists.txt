# These build Devices of their own, so they link the static library and not test_volume.
add_library(fault_support STATIC support/mounted.cc support/scenarios.cc)
target_link_libraries(fault_support PUBLIC ulibfs_static fmt::fmt)

add_library(damage_trials STATIC damage/corruption.cc damage/data_loss.cc damage/exercise.cc
  damage/image.cc damage/samples.cc damage/targets.cc damage/trial.cc)
target_link_libraries(damage_trials PUBLIC fault_support)

if(MSSDFS_SANITIZE MATCHES "fuzzer")
  add_executable(damage_fuzzer damage_fuzzer.cc)
  target_link_libraries(damage_fuzzer PRIVATE damage_trials -fsanitize=fuzzer)
endif()

add_library(fault_images STATIC support/bystanders.cc support/image_files.cc)
target_link_libraries(fault_images PUBLIC fault_support test_support)
mssdfs_use_test_headers(fault_images)

mssdfs_add_test(faults_test
  SOURCES block_error_test.cc cancel_test.cc damage_sweep_test.cc damage_test.cc
          damaged_field_test.cc full_host_test.cc groups_test.cc
          kill_test.cc random_kill_test.cc robust_lock_test.cc stale_record_test.cc
          growth_test.cc table_locks_test.cc upgrade_test.cc
  LIBRARIES damage_trials fault_images LABELS random)

mssdfs_add_test(paging_test SOURCES paging/eviction_test.cc LIBRARIES fault_images LABELS random threads)

mssdfs_add_test(checksums_test
  SOURCES checksums/data_test.cc checksums/metadata_test.cc checksums/sweep_test.cc
          poison/mock_device.cc poison/poison_test.cc poison/shutdown_test.cc
  LIBRARIES damage_trials fault_images LABELS random)

mssdfs_add_test(stops_test SOURCES stops/call_test.cc stops/mount_test.cc stops/stepped.cc
  LIBRARIES fault_images)
if(TARGET ulibfs_preload)
  add_executable(churn stops/churn.cc)
  target_link_libraries(churn PRIVATE Threads::Threads)
  mssdfs_add_test(signals_test SOURCES stops/signal_test.cc stops/stepped.cc
    LIBRARIES fault_images DEPENDS mssdfs churn ulibfs_preload LABELS random)
  set_source_files_properties(stops/signal_test.cc PROPERTIES COMPILE_DEFINITIONS
    "MSSDFS_COMMAND=\"$<TARGET_FILE:mssdfs>\";MSSDFS_CHURN=\"$<TARGET_FILE:churn>\"")
endif()

mssdfs_add_test(zones_test SOURCES alias_test.cc pairing_test.cc
  LIBRARIES fault_support test_support)

if(NOT TARGET guest_test_support)
  return()
endif()

add_executable(guest_loops guest/file_loop.cc guest/leveldb_loop.cc guest/main.cc
  guest/pswap_loop.cc)
target_link_libraries(guest_loops PRIVATE ulibfs_leveldb fault_support)

add_executable(guest_poison_test poison/driver_device.cc poison/poison_test.cc)
target_link_libraries(guest_poison_test PRIVATE damage_trials test_support GTest::gtest_main)
mssdfs_use_test_headers(guest_poison_test)

mssdfs_add_test(guest_faults_test
  SOURCES guest_damage_test.cc guest_kill_test.cc poison/guest_test.cc
  LIBRARIES fault_support guest_test_support DEPENDS mssdfs guest_loops guest_poison_test
  LABELS guest)
