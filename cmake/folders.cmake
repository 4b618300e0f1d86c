# Where things are installed. All are relative to the prefix, so an installed tree can be moved.
include(GNUInstallDirs)
foreach(folder BINDIR SBINDIR LIBDIR LIBEXECDIR INCLUDEDIR)
  if(IS_ABSOLUTE "${CMAKE_INSTALL_${folder}}")
    message(FATAL_ERROR "${folder} is ${CMAKE_INSTALL_${folder}}; give it relative to the prefix")
  endif()
endforeach()

# The command's own files, laid out as in the build folder. tools/common/support_files.cc finds them.
set(support_folder ${CMAKE_INSTALL_LIBEXECDIR}/mssdfs)

# Sets `variable` to the path that leads from one installed folder to another.
function(mssdfs_path_between variable from to)
  file(RELATIVE_PATH path /${from} /${to})
  set(${variable} ${path} PARENT_SCOPE)
endfunction()
