pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3>=3.14)

add_library(mssdfs_mount OBJECT attribute_requests.cc data_requests.cc directory_requests.cc
  kernel_cache.cc locks.cc mapping_guard.cc newer_protocol.cc mount.cc name_requests.cc nodes.cc
  release_watcher.cc session.cc)
target_compile_definitions(mssdfs_mount PRIVATE FUSE_USE_VERSION=314)
target_link_libraries(mssdfs_mount PUBLIC mssdfs_tools PkgConfig::FUSE)

target_link_libraries(mssdfs PRIVATE mssdfs_mount)
