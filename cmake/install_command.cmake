# The `mssdfs` command, its manual, and the files that it looks for in ${support_folder}.
install(TARGETS mssdfs)
install(TARGETS ulibfs_preload ulibfs_audit ulibfs_engine LIBRARY DESTINATION ${support_folder}/lib)
install(TARGETS mssdfs-scan-sites DESTINATION ${support_folder}/lib)
install(TARGETS mssdfs-call-timer mssdfs-mapping-timer DESTINATION ${support_folder}/bin)
mssdfs_path_between(libraries ${support_folder}/bin ${CMAKE_INSTALL_LIBDIR})
set_target_properties(mssdfs-call-timer PROPERTIES INSTALL_RPATH $ORIGIN/${libraries})

# This folder is on the guest's PATH.
mssdfs_path_between(programs ${support_folder}/bin ${CMAKE_INSTALL_BINDIR})
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/package)
install(CODE "file(CREATE_LINK ${programs}/mssdfs \"${PROJECT_BINARY_DIR}/package/mssdfs\" SYMBOLIC)")
install(FILES ${PROJECT_BINARY_DIR}/package/mssdfs DESTINATION ${support_folder}/bin)

mssdfs_path_between(programs ${CMAKE_INSTALL_SBINDIR} ${CMAKE_INSTALL_BINDIR})
foreach(name ${helper_names})
  set(link ${PROJECT_BINARY_DIR}/package/${name})
  install(CODE "file(CREATE_LINK ${programs}/mssdfs \"${link}\" SYMBOLIC)")
  install(FILES ${link} DESTINATION ${CMAKE_INSTALL_SBINDIR})
endforeach()

# A unit names the command by its whole path, and the prefix is known only at the install.
file(GLOB_RECURSE units CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}/dist/systemd dist/systemd/*)
foreach(unit ${units})
  set(file ${PROJECT_BINARY_DIR}/package/${unit})
  install(CODE "
    file(READ \"${PROJECT_SOURCE_DIR}/dist/systemd/${unit}\" text)
    string(REGEX REPLACE \"=/usr/(s?bin/[a-z.]*mssdfs)\" \"=\${CMAKE_INSTALL_PREFIX}/\\\\1\" text \"\${text}\")
    file(REMOVE \"${file}\")
    file(WRITE \"${file}\" \"\${text}\")")
  cmake_path(GET unit PARENT_PATH folder)
  file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/package/${folder})
  install(FILES ${file} DESTINATION lib/systemd/system/${folder})
endforeach()

# No kernel is installed. prepare.sh builds the guest from these sources, when it is first booted.
set(guest ${support_folder}/guest)
install(TARGETS mssdfs-agent mssdfs-peer-tracer DESTINATION ${guest}/bin)
install(DIRECTORY emu/guest/bin DESTINATION ${guest} USE_SOURCE_PERMISSIONS)
install(PROGRAMS emu/guest/build-image.sh emu/guest/build-module.sh emu/guest/fetch-kernel.sh
  emu/guest/init emu/guest/prepare.sh DESTINATION ${guest}/source/emu/guest)
install(DIRECTORY kdriver ppt DESTINATION ${guest}/source
  FILES_MATCHING PATTERN *.[ch] PATTERN Kbuild)

install(FILES dist/bash-completion/mssdfs
  DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)

find_program(SCDOC scdoc REQUIRED)
file(GLOB page_sources CONFIGURE_DEPENDS docs/man/*.scd)
set(pages)
foreach(source ${page_sources})
  cmake_path(GET source STEM LAST_ONLY name)
  string(REGEX MATCH "[0-9]$" section ${name})
  set(page ${PROJECT_BINARY_DIR}/package/${name})
  add_custom_command(OUTPUT ${page} COMMAND ${SCDOC} < ${source} > ${page} DEPENDS ${source})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
  list(APPEND pages ${page})
endforeach()
add_custom_target(mssdfs_manual ALL DEPENDS ${pages})
