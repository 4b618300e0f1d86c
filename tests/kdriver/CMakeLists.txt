# These run only inside the guest. tests/emu boots it and starts them.
add_library(kdriver_test_support STATIC driver.cc)
target_link_libraries(kdriver_test_support PUBLIC test_support)
mssdfs_use_test_headers(kdriver_test_support)

pkg_check_modules(test_uring REQUIRED IMPORTED_TARGET liburing)

function(mssdfs_add_guest_program name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE kdriver_test_support ppt ppt_test_support
    PkgConfig::test_uring GTest::gtest_main)
  mssdfs_use_test_headers(${name})
endfunction()

mssdfs_add_guest_program(kdriver_test arguments_test.cc attach_test.cc block_device_test.cc
  groups_test.cc mapping_test.cc pin_test.cc pswap_test.cc race_test.cc)
mssdfs_add_guest_program(kdriver_boot_test boot_test.cc)
