find_library(ZYDIS_LIBRARY Zydis REQUIRED)

# The preload looks for it in its own folder.
add_executable(mssdfs-scan-sites
  decoder.cc elf_image.cc flow.cc main.cc sites.cc unwind_table.cc verdict.cc window.cc)
set_target_properties(mssdfs-scan-sites PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY})
target_include_directories(mssdfs-scan-sites PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs-scan-sites PRIVATE ${ZYDIS_LIBRARY})
