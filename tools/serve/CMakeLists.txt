add_library(mssdfs_service STATIC commands/data_commands.cc commands/decoder.cc commands/descriptor_commands.cc device_cpu.cc
  files/file_table.cc held_device.cc sessions/listener.cc commands/lock_commands.cc sessions/lock_waits.cc files/mapping_leases.cc
  modelled_device.cc commands/name_commands.cc sessions/peer.cc service.cc sessions/sessions.cc commands/volume_commands.cc)
target_include_directories(mssdfs_service PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs_service PUBLIC mssdfs_firmware Threads::Threads)
# Parsing the engine's headers is most of the cost of compiling each file.
target_precompile_headers(mssdfs_service PRIVATE engine.h)
