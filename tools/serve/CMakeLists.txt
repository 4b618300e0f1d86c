# Everything but the command line, so that tests can link it.
add_library(mssdfs_service STATIC
  device_cpu.cc held_device.cc modelled_device.cc service.cc
  commands/data_commands.cc commands/decoder.cc commands/descriptor_commands.cc
  commands/lock_commands.cc commands/volume_commands.cc
  files/file_table.cc files/host_slots.cc files/mapping_leases.cc
  per_cpu/quota.cc
  sessions/listener.cc sessions/lock_waits.cc sessions/peer.cc sessions/sampling.cc
  sessions/sessions.cc)
target_include_directories(mssdfs_service PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs_service PUBLIC mssdfs_firmware Threads::Threads)
# Parsing the engine's headers is most of the cost of compiling each file.
target_precompile_headers(mssdfs_service PRIVATE ${PROJECT_SOURCE_DIR}/ulibfs/engine/engine.h)
