# Parsing GoogleTest and the standard library is most of the cost of compiling a test.
add_library(test_headers OBJECT precompiled.cc)
target_link_libraries(test_headers PRIVATE GTest::gmock)
target_precompile_headers(test_headers PRIVATE <gmock/gmock.h> <gtest/gtest.h> <algorithm> <atomic>
  <filesystem> <fstream> <functional> <map> <optional> <random> <set> <span> <thread>)
set_target_properties(test_headers PROPERTIES POSITION_INDEPENDENT_CODE OFF)

add_library(test_support STATIC random.cc)
target_link_libraries(test_support PUBLIC GTest::gmock Threads::Threads)
mssdfs_use_test_headers(test_support)
