add_library(decoder_trial STATIC decoder_trial.cc)
target_link_libraries(decoder_trial PUBLIC mssdfs_service)

if(MSSDFS_SANITIZE MATCHES "fuzzer")
  add_executable(decoder_fuzzer decoder_fuzzer.cc)
  target_link_libraries(decoder_fuzzer PRIVATE decoder_trial -fsanitize=fuzzer)
endif()

mssdfs_add_test(decoder_test SOURCES decoder_test.cc LIBRARIES decoder_trial LABELS random)
mssdfs_add_test(device_cpus_test SOURCES cpus_test.cc LIBRARIES test_volume ulibfs mssdfs_service)

if(NOT TARGET mssdfs)
  return()
endif()

# The static library supplies the client's insides, which the shared one does not export.
mssdfs_add_test(serve_test
  SOURCES command_test.cc faults_test.cc files_test.cc mappings_test.cc users_test.cc
  LIBRARIES test_comparison ulibfs ulibfs_static DEPENDS mssdfs LABELS random)

# What the library's own tests show of locks, processes and mappings. `make test-served` runs more.
function(add_served_test name program filter)
  add_test(NAME Served.${name} COMMAND ${program} --gtest_brief=1 --gtest_filter=${filter})
  set_tests_properties(Served.${name} PROPERTIES ENVIRONMENT MSSDFS_TEST_SERVED=1 LABELS random)
endfunction()
add_served_test(Locks ulibfs_test *Lock*)
add_served_test(MappingModel ulibfs_mapping_test MappingModel*/Adaptive)
