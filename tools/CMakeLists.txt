find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

# What the subcommands share.
add_library(mssdfs_tools STATIC interrupt.cc machine.cc scratch_volume.cc sizes.cc target_spec.cc
  text_file.cc thread_team.cc volume_text.cc)
target_include_directories(mssdfs_tools PUBLIC ${PROJECT_SOURCE_DIR}
  ${PROJECT_SOURCE_DIR}/ulibfs/include)
target_link_libraries(mssdfs_tools PUBLIC fmt::fmt Threads::Threads)

add_subdirectory(ycsb)

add_executable(mssdfs main.cc command.cc)
target_link_libraries(mssdfs PRIVATE mssdfs_tools CLI11::CLI11 nlohmann_json::nlohmann_json)
# Parsing a command line needs no speed, and optimising CLI11 would double its build time.
set_source_files_properties(command.cc PROPERTIES COMPILE_OPTIONS -O0
  COMPILE_DEFINITIONS MSSDFS_VERSION="${PROJECT_VERSION}")

if(TARGET ulibfs_static)
  target_link_libraries(mssdfs_tools PUBLIC ulibfs_static)
  target_sources(mssdfs PRIVATE info.cc mkfs.cc ycsb/ycsb.cc)
  target_link_libraries(mssdfs PRIVATE mssdfs_ycsb)
  set_source_files_properties(main.cc PROPERTIES COMPILE_DEFINITIONS MSSDFS_HAVE_ULIBFS)
endif()

add_subdirectory(vm)
