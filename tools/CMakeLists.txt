find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

# What the subcommands share.
add_library(mssdfs_tools STATIC
  common/interrupt.cc common/machine.cc common/scratch_volume.cc common/sizes.cc
  common/support_files.cc common/target_spec.cc common/text_file.cc common/thread_team.cc
  common/volume_text.cc)
target_include_directories(mssdfs_tools PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs_tools PUBLIC ulibfs_static fmt::fmt Threads::Threads)
mssdfs_path_between(prefix ${CMAKE_INSTALL_BINDIR} "")
set_source_files_properties(common/support_files.cc PROPERTIES COMPILE_DEFINITIONS
  "MSSDFS_PROGRAMS_TO_PREFIX=\"${prefix}\";MSSDFS_SUPPORT_FOLDER=\"${support_folder}\"")

add_subdirectory(sim)
add_subdirectory(crashtest)
add_subdirectory(ycsb)

add_executable(mssdfs
  command.cc main.cc
  crashtest/crashtest.cc
  sim/device_arguments.cc
  volume/fsck.cc volume/grow.cc volume/info.cc volume/mkfs.cc volume/scrub.cc
  volume/link_owner.cc volume/shutdown_snapshot.cc volume/snapshot.cc volume/upgrade.cc
  ycsb/ycsb.cc)
target_link_libraries(mssdfs PRIVATE mssdfs_tools mssdfs_crashtest mssdfs_ycsb CLI11::CLI11
  nlohmann_json::nlohmann_json)
# Parsing a command line needs no speed, and optimising CLI11 would double its build time. As C++20
# it would also have its own unoptimised std::string, which the linker then gives to everyone.
set_source_files_properties(command.cc PROPERTIES COMPILE_OPTIONS "-O0;-std=gnu++17"
  COMPILE_DEFINITIONS MSSDFS_VERSION="${PROJECT_VERSION}")

add_subdirectory(traffic)
target_sources(mssdfs PRIVATE serve/serve.cc)
target_link_libraries(mssdfs PRIVATE mssdfs_service)

add_subdirectory(bench)
add_subdirectory(devices)
add_subdirectory(doctor)
add_subdirectory(mount)
add_subdirectory(run)
add_subdirectory(stats)
add_subdirectory(vm)

# The names by which mount(8) and fsck(8) look for the command. See helpers.h.
set(helper_names mount.mssdfs mount.fuse.mssdfs fsck.mssdfs)
set(helper_names ${helper_names} PARENT_SCOPE)
foreach(name ${helper_names})
  add_custom_command(TARGET mssdfs POST_BUILD
    COMMAND ${CMAKE_COMMAND} -E create_symlink mssdfs $<TARGET_FILE_DIR:mssdfs>/${name})
endforeach()
