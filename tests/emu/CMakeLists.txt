if(NOT TARGET mssdfs)
  return()
endif()

add_library(guest_test_support STATIC vm_run.cc)
target_link_libraries(guest_test_support PUBLIC test_support)
target_compile_definitions(guest_test_support PRIVATE
  MSSDFS_PROGRAMS="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
mssdfs_use_test_headers(guest_test_support)

mssdfs_add_test(guest_test SOURCES reboot_test.cc suites_test.cc vm_refusal_test.cc vm_test.cc
  LIBRARIES guest_test_support ppt ppt_test_support
  DEPENDS mssdfs kdriver_test kdriver_boot_test LABELS guest)
