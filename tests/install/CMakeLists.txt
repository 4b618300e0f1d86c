# A sanitized build is never installed.
if(NOT TARGET mssdfs_manual)
  return()
endif()
add_executable(summary_sample summary_sample.cc)
target_link_libraries(summary_sample PRIVATE test_support GTest::gtest_main)
mssdfs_use_test_headers(summary_sample)
add_dependencies(tests mssdfs mssdfs_manual hello atomic_update leveldb_counter summary_sample)

# Each of those that install writes CMake's list of installed files.
function(add_install_test name label script)
  add_test(NAME Install.${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${ARGN})
  set_tests_properties(Install.${name} PROPERTIES LABELS ${label} RESOURCE_LOCK install
    ENVIRONMENT_MODIFICATION PATH=path_list_prepend:$<TARGET_FILE_DIR:mssdfs>)
endfunction()

add_install_test(Examples install examples.sh $<TARGET_FILE_DIR:hello>)
add_install_test(UseAndUninstall install installed.sh ${PROJECT_BINARY_DIR})
add_install_test(Figures install figures.sh)
add_install_test(Summary install summary.sh $<TARGET_FILE:summary_sample>)
add_install_test(Tidy install tidy.sh)
set_tests_properties(Install.Tidy PROPERTIES SKIP_RETURN_CODE 77)
add_install_test(FetchContent install fetch_content.sh configure)
add_install_test(Guest guest installed_guest.sh ${PROJECT_BINARY_DIR})
