add_library(mssdfs_devfs STATIC data_commands.cc decoder.cc descriptor_commands.cc device_cpu.cc
  file_table.cc held_device.cc listener.cc lock_commands.cc lock_waits.cc mapping_leases.cc
  modelled_device.cc name_commands.cc peer.cc service.cc sessions.cc volume_commands.cc)
target_include_directories(mssdfs_devfs PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs_devfs PUBLIC mssdfs_firmware Threads::Threads)
# Parsing the engine's headers is most of the cost of compiling each file.
target_precompile_headers(mssdfs_devfs PRIVATE engine.h)
