add_library(mssdfs_firmware STATIC
  block_interface.cc byte_interface.cc firmware.cc ftl.cc log_index.cc page_cache.cc profile.cc
  record_updater.cc sim_device.cc usage.cc write_log.cc)
target_include_directories(mssdfs_firmware PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs_firmware PUBLIC ulibfs_static fmt::fmt)
