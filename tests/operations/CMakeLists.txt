# These run other people's programs on the command, and would only repeat the plain run.
if(NOT TARGET mssdfs OR MSSDFS_SANITIZE)
  return()
endif()

function(add_operations_test script)
  string(JOIN . name Operations ${ARGV})
  add_test(NAME ${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/${script}.sh ${PROJECT_BINARY_DIR} ${ARGN})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 LABELS operations)
endfunction()

foreach(script manual mount_helper reboot units users)
  add_operations_test(${script})
endforeach()
foreach(variant trusted user rootless shared strict served)
  add_operations_test(overlay ${variant})
endforeach()
