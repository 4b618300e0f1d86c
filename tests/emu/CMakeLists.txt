# The guest runs the plain build alone.
if(MSSDFS_SANITIZE OR NOT TARGET mssdfs)
  return()
endif()

add_library(guest_test_support STATIC vm_run.cc)
target_link_libraries(guest_test_support PUBLIC test_support guest_kernels)
target_compile_definitions(guest_test_support PRIVATE
  MSSDFS_PROGRAMS="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
mssdfs_use_test_headers(guest_test_support)

mssdfs_add_test(guest_test SOURCES memory_test.cc reboot_test.cc suites_test.cc
    vm_refusal_test.cc vm_test.cc
  LIBRARIES guest_test_support ppt ppt_test_support
  DEPENDS mssdfs kdriver_test kdriver_boot_test LABELS guest)

mssdfs_add_test(guest_devices_test SOURCES devices_test.cc LIBRARIES guest_test_support
  DEPENDS mssdfs LABELS guest)
target_compile_definitions(guest_devices_test PRIVATE MSSDFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_library(sample_tree STATIC sample_tree.cc)
target_link_libraries(sample_tree PUBLIC test_volume)
mssdfs_use_test_headers(sample_tree)

add_executable(exchange_guest_side exchange_guest_side.cc)
target_link_libraries(exchange_guest_side PRIVATE sample_tree GTest::gtest_main)
mssdfs_use_test_headers(exchange_guest_side)

# Apart from guest_test, because ulibfs and the page table's tests each define the port.
mssdfs_add_test(guest_ulibfs_test SOURCES ulibfs_test.cc LIBRARIES guest_test_support sample_tree
  DEPENDS mssdfs exchange_guest_side ulibfs_test ulibfs_compare_test ulibfs_concurrency_test
          ulibfs_fast_path_test ulibfs_spill_test ulibfs_full_test ulibfs_mapping_test ulibfs_pin_test
  LABELS guest)
target_compile_definitions(guest_ulibfs_test PRIVATE MSSDFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
