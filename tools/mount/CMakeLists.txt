pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3>=3.14)

add_library(mssdfs_mount OBJECT
  callers.cc guardian.cc mount.cc mount_helper.cc mount_settings.cc mount_table.cc newer_protocol.cc
  nodes.cc remount.cc root_lender.cc server.cc session.cc workers.cc
  cache/claimed_pages.cc cache/mapping_guard.cc cache/name_cache.cc cache/served_pages.cc
  private/mount_point.cc private/pager.cc private/private_mount.cc
  requests/attribute_requests.cc requests/data_requests.cc requests/directory_requests.cc
  requests/locks.cc requests/name_requests.cc requests/release_watcher.cc
  requests/mode_refresher.cc
  watch/echo_script.cc watch/echo_thread.cc watch/watch_search.cc watch/watched_files.cc
  watch/watches.cc)
set_target_properties(mssdfs_mount PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
target_compile_definitions(mssdfs_mount PRIVATE FUSE_USE_VERSION=314)
target_link_libraries(mssdfs_mount PUBLIC mssdfs_tools PkgConfig::FUSE)

target_link_libraries(mssdfs PRIVATE mssdfs_mount)
