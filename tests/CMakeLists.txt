find_package(GTest REQUIRED)
include(GoogleTest)

# Tests spend their time in the library, so compiling them quickly matters more.
if(NOT MSSDFS_SANITIZE)
  add_compile_options(-O1)
endif()
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
add_compile_options(-Wno-error=invalid-pch)
include_directories(${PROJECT_SOURCE_DIR})

add_custom_target(tests)
add_custom_target(tests-threads)

# The precompiled header is valid only with the flags that made it.
function(mssdfs_use_test_headers target)
  target_precompile_headers(${target} REUSE_FROM test_headers)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE OFF)
endfunction()

# mssdfs_add_test(NAME SOURCES file... [LIBRARIES target...] [DEPENDS target...] [LABELS label...])
#
# Builds build/bin/NAME with GoogleTest's main(), and gives each of its cases to ctest. Labels:
#   threads  also runs under ThreadSanitizer
#   random   also runs in `make soak`
#   guest    needs the guest, so the host's runs leave it out
function(mssdfs_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;DEPENDS;LABELS")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} test_support GTest::gtest_main)
  mssdfs_use_test_headers(${name})
  if(arg_DEPENDS)
    add_dependencies(${name} ${arg_DEPENDS})
  endif()
  add_dependencies(tests ${name})
  if("threads" IN_LIST arg_LABELS)
    add_dependencies(tests-threads ${name})
  endif()
  # Discovery cannot pass a list on, and `ctest -L` matches any part of a label.
  string(JOIN "+" label ${name} ${arg_LABELS})
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
    PROPERTIES LABELS ${label})
endfunction()

add_subdirectory(support)
add_subdirectory(ppt)
add_subdirectory(ulibfs)
add_subdirectory(kdriver)
add_subdirectory(emu)
add_subdirectory(emu/firmware)
add_subdirectory(tools/serve)
add_subdirectory(tools)
add_subdirectory(faults)
add_subdirectory(programs)
add_subdirectory(operations)
add_subdirectory(compat)
add_subdirectory(install)
