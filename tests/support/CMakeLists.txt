# Parsing GoogleTest and the standard library is most of the cost of compiling a test.
add_library(test_headers OBJECT precompiled.cc)
target_link_libraries(test_headers PRIVATE GTest::gmock)
target_precompile_headers(test_headers PRIVATE <gmock/gmock.h> <gtest/gtest.h> <algorithm> <atomic>
  <filesystem> <fstream> <functional> <map> <optional> <random> <set> <span> <thread>)
set_target_properties(test_headers PROPERTIES POSITION_INDEPENDENT_CODE OFF)

add_library(test_support STATIC child.cc random.cc scratch.cc skips.cc test_service.cc)
target_link_libraries(test_support PUBLIC GTest::gmock Threads::Threads)
target_link_options(test_support INTERFACE LINKER:--undefined=kSkipPrinterInstalled)
mssdfs_use_test_headers(test_support)

# The shared library exports the C API alone, so these tests can use nothing else.
add_library(test_volume STATIC test_volume.cc)
target_link_libraries(test_volume PUBLIC test_support ulibfs)
mssdfs_use_test_headers(test_volume)

add_library(test_comparison STATIC compare/call.cc compare/comparison.cc
  compare/execute_attributes.cc compare/execute_data.cc compare/execute_names.cc compare/executor.cc
  compare/generate_data.cc compare/generate_names.cc compare/generator.cc
  compare/execute_xattrs.cc compare/generate_xattrs.cc)
target_link_libraries(test_comparison PUBLIC test_volume)
mssdfs_use_test_headers(test_comparison)
