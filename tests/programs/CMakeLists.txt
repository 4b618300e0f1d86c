# Other people's programs cannot load a sanitized library, and would only repeat the plain run.
if(NOT TARGET mssdfs OR MSSDFS_SANITIZE)
  return()
endif()
add_dependencies(tests mssdfs ulibfs_preload)

file(GLOB scenarios CONFIGURE_DEPENDS scenarios/*.sh)
list(TRANSFORM scenarios REPLACE ".*/(.*)\\.sh$" "\\1")

function(add_program_test route scenario)
  add_test(NAME Programs.${route}.${scenario}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/compare.sh $<TARGET_FILE:mssdfs> ${route} ${scenario})
  set_tests_properties(Programs.${route}.${scenario} PROPERTIES SKIP_RETURN_CODE 77 LABELS programs)
endfunction()

foreach(scenario samples ${scenarios})
  add_program_test(mount ${scenario})
  add_program_test(run ${scenario})
endforeach()
# From Linux 6.6 a strict volume's mount bypasses the kernel's cache.
foreach(scenario fio lmdb sqlite)
  add_program_test(mount-strict ${scenario})
endforeach()
# `make test-served` runs the others.
add_program_test(serve-run samples)
add_program_test(serve-mount xattrs)
add_program_test(serve-mount acls)
add_program_test(serve-run acls)

foreach(case lmdb lmdb-beside-mount lmdb-beside-cached-mount sqlite)
  add_test(NAME Programs.served-databases.${case}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/served-databases.sh $<TARGET_FILE:mssdfs> ${case})
  set_tests_properties(Programs.served-databases.${case} PROPERTIES SKIP_RETURN_CODE 77 LABELS programs)
endforeach()

foreach(first run mount)
  foreach(second run mount)
    foreach(case sqlite small-mappings large-mappings killed-mapper write-to-mapping
        write-to-sendfile write-to-copy watcher)
      set(name Programs.routes.${first}-${second}.${case})
      add_test(NAME ${name}
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/routes.sh $<TARGET_FILE:mssdfs> ${first} ${second} ${case})
      set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 LABELS programs)
    endforeach()
  endforeach()
endforeach()

foreach(route run mount serve)
  add_test(NAME Programs.snapshots.${route}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/snapshots.sh $<TARGET_FILE:mssdfs> ${route})
  set_tests_properties(Programs.snapshots.${route} PROPERTIES SKIP_RETURN_CODE 77 LABELS programs)
endforeach()

add_test(NAME Programs.Verdicts
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/verdicts.sh $<TARGET_FILE:mssdfs>)
set_tests_properties(Programs.Verdicts PROPERTIES LABELS programs)
